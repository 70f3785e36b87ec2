package datapath

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf/asm"
)

// A stepper interprets a program on the real tables, to count what the kernel cannot tell:
// the instructions that one packet takes, and the cache lines that it touches.
type stepper struct {
	code    map[int]*asm.Instruction // by position
	symbols map[string]int
	names   []string // of the regions; an address is a region's number << 32, plus an offset
	regions [][]byte
	strides map[string]int
	cpu     uint64
	jiffies uint64
	start   uint64 // of the frame

	steps, calls  int
	read, written map[line]bool
}

// A line is 64 octets of a map.
type line struct {
	name   string
	number uint32
}

const (
	contextRegion, frameRegion, stackRegion = 1, 2, 3
	stepperHeadroom, stepperStack           = 256, 512
)

func octetsOf[T any](all []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(all))), len(all)*int(unsafe.Sizeof(all[0])))
}

func (r *rig) newStepper(program string, cpu int, frame []byte) *stepper {
	settings := r.settings
	settings.BehindVeth, settings.Role = true, uint8(roleOfProgram(program))
	s := &stepper{
		code: map[int]*asm.Instruction{}, symbols: map[string]int{}, read: map[line]bool{}, written: map[line]bool{},
		cpu: uint64(cpu), jiffies: uint64(r.clock.after(0)), start: frameRegion<<32 + stepperHeadroom,
		names:   []string{"", "", "", "", ".rodata", ".data.routing", ".data.interfaces", bpfMapCpus, bpfMapShortcuts, bpfMapDoors, bpfMapCells, bpfMapSessions, bpfMapQueues},
		strides: map[string]int{bpfMapDoors: 8, bpfMapCells: cellSize, bpfMapSessions: cellSize, bpfMapQueues: 8},
		regions: [][]byte{
			nil, nil, append(make([]byte, stepperHeadroom), frame...), make([]byte, 8*stepperStack),
			octetsOf([]bpfSettings{settings}), octetsOf(unsafe.Slice(r.routing, 1)), octetsOf(unsafe.Slice(r.interfaces, 1)),
			octetsOf(r.cpus), octetsOf(r.cacheEntries), octetsOf(r.lookupEntries), octetsOf(r.cells), octetsOf(r.sessions), octetsOf(r.queues),
		},
	}
	for it := r.spec.Programs[program].Instructions.Iterate(); it.Next(); {
		s.code[int(it.Offset)], s.symbols[it.Ins.Symbol()] = it.Ins, int(it.Offset)
	}
	return s
}

func (s *stepper) frame() []byte { return s.regions[frameRegion][uint32(s.start):] }

func (s *stepper) at(address uint64, size int, touched map[line]bool) []byte {
	if name := s.names[address>>32]; name != "" {
		touched[line{name, uint32(address) / 64}] = true
	}
	return s.regions[address>>32][uint32(address):][:size]
}

func (s *stepper) load(address uint64, size int) uint64 {
	if address>>32 == contextRegion {
		return []uint64{s.start, frameRegion<<32 + uint64(len(s.regions[frameRegion]))}[uint32(address)/4]
	}
	var word [8]byte
	copy(word[:], s.at(address, size, s.read))
	return binary.LittleEndian.Uint64(word[:])
}

// run returns the verdict, or what the program did that the common path never should.
func (s *stepper) run() (uint64, error) {
	return s.call(0, [11]uint64{1: contextRegion << 32, 10: stackRegion<<32 + stepperStack})
}

func (s *stepper) call(next int, r [11]uint64) (_ uint64, err error) {
	for ; err == nil; s.steps++ {
		ins := s.code[next]
		op, operand := ins.OpCode, uint64(ins.Constant)
		next += int(ins.Size() / asm.InstructionSize)
		if op.Source() == asm.RegSource {
			operand = r[ins.Src]
		}
		switch class := op.Class(); {
		case ins.IsLoadFromMap():
			r[ins.Dst] = uint64(slices.Index(s.names, ins.Reference()))<<32 + operand>>32
		case class == asm.LdClass:
			r[ins.Dst] = operand
		case class == asm.LdXClass:
			r[ins.Dst] = s.load(r[ins.Src]+uint64(ins.Offset), op.Size().Sizeof())
		case class.IsStore() && op.Mode() == asm.MemMode:
			if class == asm.StXClass {
				operand = r[ins.Src]
			}
			copy(s.at(r[ins.Dst]+uint64(ins.Offset), op.Size().Sizeof(), s.written), binary.LittleEndian.AppendUint64(nil, operand))
		case class.IsALU():
			r[ins.Dst] = compute(ins, r[ins.Dst], operand)
		case ins.IsFunctionCall() && (ins.Reference() == "receive_general" || ins.Reference() == "fill_cache_entry"):
			err = fmt.Errorf("it called %s", ins.Reference())
		case ins.IsFunctionCall():
			callee := r
			callee[10] += stepperStack
			r[0], err = s.call(s.symbols[ins.Reference()], callee)
			s.calls++
		case ins.IsBuiltinCall():
			r[0], err = s.help(asm.BuiltinFunc(ins.Constant), r[1], r[2])
			s.calls++
		case op.JumpOp() == asm.Exit:
			s.steps++
			return r[0], nil
		case class.IsJump():
			if holds(op, r[ins.Dst], operand) {
				next += int(ins.Offset)
			}
		default:
			err = fmt.Errorf("it ran %v", ins)
		}
	}
	return 0, err
}

func (s *stepper) help(helper asm.BuiltinFunc, first, second uint64) (uint64, error) {
	switch helper {
	case asm.FnMapLookupElem:
		if first>>32 < uint64(len(s.names)) && s.strides[s.names[first>>32]] != 0 {
			return first + s.load(second, 4)*uint64(s.strides[s.names[first>>32]]), nil
		}
	case asm.FnJiffies64:
		return s.jiffies, nil
	case asm.FnGetSmpProcessorId:
		return s.cpu, nil
	case asm.FnXdpAdjustHead:
		s.start += uint64(int32(second))
		return 0, nil
	case asm.FnRedirect:
		return xdpRedirect, nil
	}
	return 0, fmt.Errorf("it called %v", helper)
}

// widen gives an instruction's operands its width, without and with their signs.
func widen(op asm.OpCode, a, b uint64) (_, _ uint64, _, _ int64, mask uint64) {
	if class := op.Class(); class == asm.ALUClass || class == asm.Jump32Class {
		return uint64(uint32(a)), uint64(uint32(b)), int64(int32(a)), int64(int32(b)), 1<<32 - 1
	}
	return a, b, int64(a), int64(b), 1<<64 - 1
}

func compute(ins *asm.Instruction, a, b uint64) uint64 {
	if ins.OpCode.ALUOp() == asm.Swap {
		return bits.ReverseBytes64(a) >> (64 - ins.Constant)
	}
	a, b, signed, _, mask := widen(ins.OpCode, a, b)
	shift := b & uint64(bits.Len64(mask)-1)
	return mask & map[asm.ALUOp]uint64{
		asm.Mov: b, asm.Add: a + b, asm.Sub: a - b, asm.Mul: a * b, asm.Div: a / max(b, 1), asm.Mod: a % max(b, 1), asm.Neg: -a,
		asm.And: a & b, asm.Or: a | b, asm.Xor: a ^ b, asm.LSh: a << shift, asm.RSh: a >> shift, asm.ArSh: uint64(signed >> shift),
	}[ins.OpCode.ALUOp()]
}

func holds(op asm.OpCode, a, b uint64) bool {
	a, b, x, y, _ := widen(op, a, b)
	return map[asm.JumpOp]bool{
		asm.Ja: true, asm.JEq: a == b, asm.JNE: a != b, asm.JSet: a&b != 0, asm.JGT: a > b, asm.JGE: a >= b, asm.JLT: a < b, asm.JLE: a <= b,
		asm.JSGT: x > y, asm.JSGE: x >= y, asm.JSLT: x < y, asm.JSLE: x <= y,
	}[op.JumpOp()]
}
