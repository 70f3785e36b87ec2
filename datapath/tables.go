package datapath

import (
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"os"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

const (
	cellSize = int(unsafe.Sizeof(bpfCell{}))
	maxFrame = int(bpfLimitMAX_FRAME)
	maxPeers = int(bpfLimitMAX_PEERS)
	// maxLocals is how many of the host's own addresses the program can know.
	maxLocals = 65536
)

// tables are the loaded programs and maps. The arrays are mapped into memory, so reading
// and writing them takes no system call. Words that XDP reads at the same time are atomic.
type tables struct {
	objects  objects
	programs map[string]*ebpf.Program
	rest     *ebpf.Collection // the programs, and the maps that only they use
	doors    []uint64
	cells    []bpfCell
	sessions []bpfSession
	alarms   []uint64
	cpus     []bpfCpu
	queues   []bpfQueue
	routing  *bpfRouting
	slowPath *bpfSlowPath
	mappings [][]byte
}

type objects struct {
	bpfMaps
	RoutingSection *ebpf.Map `ebpf:".data.routing"`
}

// doorLayout is the order of the doors: TEIDs, pools, peers, and spare ones for the rest.
type doorLayout struct {
	teids, firstPeer, firstSpare, spare uint32
}

func newDoorLayout(sessions int, pools []pool) doorLayout {
	l := doorLayout{teids: powerOfTwo(max(4*sessions, 1024)), spare: uint32(max(4*sessions, 1024))}
	next := l.teids
	for i := range pools {
		pools[i].FirstDoor = next
		next += pools[i].Doors
	}
	l.firstPeer, l.firstSpare = next, next+uint32(maxPeers)
	return l
}

func powerOfTwo(n int) uint32 { return 1 << bits.Len(uint(n-1)) }

func loadTables(cfg *Config, layout doorLayout, settings bpfSettings, programs []string) (*tables, error) {
	spec, err := loadBpf()
	if err != nil {
		return nil, err
	}
	cpus, err := ebpf.PossibleCPU()
	if err != nil {
		return nil, err
	}
	for name, size := range map[string]int{
		bpfMapDoors:        int(layout.firstSpare + layout.spare),
		bpfMapCells:        cfg.cells(),
		bpfMapSessions:     cfg.slots(),
		bpfMapAlarms:       cfg.slots()/64 + 1,
		bpfMapCpus:         cpus,
		bpfMapNames:        int(layout.spare) + maxLocals,
		bpfMapFramedRoutes: int(layout.spare),
	} {
		spec.Maps[name].MaxEntries = uint32(size)
	}
	if err := spec.Variables[bpfVarSettings].Set(settings); err != nil {
		return nil, err
	}
	// The verifier takes its time, so it gets only what this host needs.
	maps.DeleteFunc(spec.Programs, func(name string, _ *ebpf.ProgramSpec) bool { return !slices.Contains(programs, name) })
	t := new(tables)
	if t.rest, err = ebpf.NewCollection(spec); err != nil {
		return nil, explainLoad(err, cfg)
	}
	if t.programs, err = t.rest.Programs, t.rest.Assign(&t.objects); err != nil {
		t.rest.Close()
		return nil, err
	}
	t.doors = mapArray[uint64](t, t.objects.Doors, &err)
	t.cells = mapArray[bpfCell](t, t.objects.Cells, &err)
	t.sessions = mapArray[bpfSession](t, t.objects.Sessions, &err)
	t.alarms = mapArray[uint64](t, t.objects.Alarms, &err)
	t.cpus = mapArray[bpfCpu](t, t.objects.Cpus, &err)
	t.queues = mapArray[bpfQueue](t, t.objects.Queues, &err)
	t.routing = unsafe.SliceData(mapArray[bpfRouting](t, t.objects.RoutingSection, &err))
	t.slowPath = unsafe.SliceData(mapArray[bpfSlowPath](t, t.objects.SlowPath, &err))
	if err != nil {
		return nil, errors.Join(err, t.close())
	}
	return t, nil
}

func explainLoad(err error, cfg *Config) error {
	var refusal *ebpf.VerifierError
	switch {
	case errors.As(err, &refusal):
		return fmt.Errorf("the kernel refuses the XDP program, which needs Linux 6.1 or later: %w", err)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("no permission to load the XDP program: run as root: %w", err)
	case errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("no memory for %d MiB of tables: lower --max-sessions: %w", cfg.cells()*cellSize>>20, err)
	}
	return fmt.Errorf("load the XDP program, which needs Linux 6.1 or later: %w", err)
}

func mapArray[T any](t *tables, m *ebpf.Map, failure *error) []T {
	memory, err := unix.Mmap(m.FD(), 0, int(m.MaxEntries())*int(m.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		*failure = fmt.Errorf("map %v into memory: %w", m, err)
		return nil
	}
	t.mappings = append(t.mappings, memory)
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), m.MaxEntries())
}

func (t *tables) close() error {
	t.rest.Close()
	err := errors.Join(t.objects.Close(), t.objects.RoutingSection.Close())
	for _, memory := range t.mappings {
		err = errors.Join(err, unix.Munmap(memory))
	}
	return err
}

// view reads a cell as one member of the C union.
func view[T any](t *tables, cell uint32) *T { return (*T)(unsafe.Pointer(&t.cells[cell])) }

// viewRun reads the cells from one on as an array.
func viewRun[T any](t *tables, cell uint32, n int) []T { return unsafe.Slice(view[T](t, cell), n) }

// cellsFor returns how many cells an array takes.
func cellsFor[T any](n int) int {
	var element T
	return (n*int(unsafe.Sizeof(element)) + cellSize - 1) / cellSize
}

func (t *tables) door(index uint32) (tag, cell uint32) {
	word := atomic.LoadUint64(&t.doors[index])
	return uint32(word), uint32(word >> 32)
}

func (t *tables) setDoor(index, tag, cell uint32) {
	atomic.StoreUint64(&t.doors[index], uint64(cell)<<32|uint64(tag))
}

// decrease subtracts from a counter that XDP adds to.
func decrease(counter *uint32, n int) { atomic.AddUint32(counter, -uint32(n)) }

// way indexes the arrays that have an element for each direction.
func way(uplink bool) int {
	if uplink {
		return 1
	}
	return 0
}
