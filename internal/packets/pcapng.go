package packets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// A Writer is a Sink that writes pcapng. Its first interface has no packets, only the totals.
type Writer struct {
	ng         *pcapgo.NgWriter
	interfaces map[string]int
	start      time.Time
	told       Summary
}

// NewWriter writes nothing before the first Flush.
func NewWriter(w io.Writer) (*Writer, error) {
	ng, err := pcapgo.NewNgWriterInterface(w, pcapgo.NgInterface{Name: "upf", LinkType: layers.LinkTypeEthernet},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "Hopon upf capture"}})
	return &Writer{ng: ng, interfaces: map[string]int{}, start: time.Now()}, err
}

// Flush implements Sink.
func (w *Writer) Flush() error { return w.ng.Flush() }

// Take writes the frame as it came and, if it left, as it left. The two have one packet ID.
func (w *Writer) Take(s *CaptureRecord) error {
	w.told.Captured++
	before := "before"
	if s.Origin != "" {
		before += ", from " + s.Origin
	}
	options := pcapgo.NgPacketOptions{
		PacketID: &w.told.Captured, Flags: &pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionInbound},
		Comments: []string{before + ": " + s.Verdict.String()},
	}
	if s.Missed > w.told.Missed {
		options.DropCount, w.told.Missed = new(s.Missed-w.told.Missed), s.Missed
	}
	if err := w.write(s.Time, s.Before, options); err != nil || len(s.After.Data) == 0 {
		return err
	}
	options.Flags.Direction, options.Comments[0], options.DropCount = pcapgo.NgEpbFlagDirectionOutbound, "after: "+s.Verdict.String(), nil
	return w.write(s.Time, s.After, options)
}

func (w *Writer) write(at time.Time, c Copy, options pcapgo.NgPacketOptions) (err error) {
	index, known := w.interfaces[c.Interface]
	if !known {
		if index, err = w.ng.AddInterface(pcapgo.NgInterface{Name: c.Interface, LinkType: layers.LinkTypeEthernet}); err != nil {
			return err
		}
		w.interfaces[c.Interface] = index
	}
	return w.ng.WritePacketWithOptions(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(c.Data), Length: c.Length, InterfaceIndex: index}, c.Data, options)
}

// Finish writes the totals, by which a reader knows that the capture is whole.
func (w *Writer) Finish(s Summary) error {
	now := time.Now()
	totals := pcapgo.NgInterfaceStatistics{StartTime: w.start, EndTime: now, LastUpdate: now, PacketsReceived: s.Captured + s.Missed, PacketsDropped: s.Missed}
	return errors.Join(w.ng.WriteInterfaceStats(0, totals), w.Flush())
}

// ErrCutShort is the error of a capture that ends without its totals.
var ErrCutShort = errors.New("the UPF broke the capture off, so it is not known how many packets were missed")

// Relay copies what a Writer wrote, and returns its totals. It copies whole blocks only, so a capture
// that is cut short can still be read.
func Relay(to io.Writer, from io.Reader) (Summary, error) {
	const statistics, framing, largest = 5, 12, 2 * MaxSnapLength
	for block := make([]byte, largest); ; {
		if _, err := io.ReadFull(from, block[:framing]); err != nil {
			return Summary{}, ErrCutShort
		}
		size := binary.LittleEndian.Uint32(block[4:])
		if size < framing || size > largest {
			return Summary{}, fmt.Errorf("the UPF has sent a block of %d octets: use the `upf` that it runs", size)
		}
		if _, err := io.ReadFull(from, block[framing:size]); err != nil {
			return Summary{}, ErrCutShort
		}
		if _, err := to.Write(block[:size]); err != nil {
			return Summary{}, err
		}
		if binary.LittleEndian.Uint32(block) == statistics {
			return totalsOf(block[:size]), nil
		}
	}
}

// totalsOf reads an Interface Statistics Block whose options have eight octets each.
func totalsOf(block []byte) Summary {
	const firstOption, optionSize, received, dropped = 20, 12, 4, 5
	values := map[uint16]uint64{}
	for at := firstOption; at+optionSize <= len(block); at += optionSize {
		values[binary.LittleEndian.Uint16(block[at:])] = binary.LittleEndian.Uint64(block[at+4:])
	}
	return Summary{Captured: values[received] - values[dropped], Missed: values[dropped]}
}
