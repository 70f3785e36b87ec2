package datapath

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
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
	objects        objects
	spec           *ebpf.CollectionSpec
	reasons        []string // of drops, by number
	settings       bpfSettings
	shared         map[string]*ebpf.Map // all but the settings and the CPUs' queues
	programs       map[variant]*program
	lookupEntries  []uint64
	cells          []bpfCell
	cacheEntries   []bpfCacheEntry
	sessions       []bpfSession
	eventBits      []uint64
	cpus           []bpfCpu
	queues         []bpfQueue
	firstFragments []bpfFragmentBucket
	routing        *bpfRouting
	interfaces     *bpfInterfaces
	slowPath       *bpfSlowPath
	mappings       [][]byte
}

// objects are the maps that the agent uses by system calls.
type objects struct {
	Names, FramedRoutes, Punts, Doorbell *ebpf.Map
}

// lookupLayout is the order of the lookup entries: TEIDs, the pools of each instance, peers, and overflow entries for
// the rest.
type lookupLayout struct {
	teids, poolEntries, firstPeer, firstOverflow, overflow uint32
}

func newLookupLayout(sessions int, pools []pool, instances int) lookupLayout {
	l := lookupLayout{teids: powerOfTwo(max(4*sessions, 1024)), overflow: uint32(max(4*sessions, 1024))}
	next := l.teids
	for i := range pools {
		pools[i].FirstEntry = next
		next += pools[i].Entries
	}
	l.poolEntries = next - l.teids
	l.firstPeer = l.teids + uint32(instances)*l.poolEntries
	l.firstOverflow = l.firstPeer + uint32(maxPeers)
	return l
}

func powerOfTwo(n int) uint32 { return 1 << bits.Len(uint(n-1)) }

// reachDirectly gives programs the addresses of the values of the maps that have only one. See bpf/maps.h.
func reachDirectly(spec *ebpf.CollectionSpec) {
	for _, name := range []string{bpfMapCpus, bpfMapShortcuts} {
		spec.Maps[name].Key, spec.Maps[name].Value = nil, nil // the type is that of one element
		for _, p := range spec.Programs {
			for i := range p.Instructions {
				if load := &p.Instructions[i]; load.IsLoadFromMap() && load.Reference() == name {
					load.Src = asm.PseudoMapValue
				}
			}
		}
	}
}

// loadMaps makes the maps, but for those that are adopted.
func (t *tables) loadMaps(cfg *Config, layout lookupLayout, adopted map[string]*ebpf.Map) error {
	cpus, err := ebpf.PossibleCPU()
	if err != nil {
		return err
	}
	for name, size := range map[string]int{
		bpfMapDoors:        int(layout.firstOverflow + layout.overflow),
		bpfMapCells:        cfg.cells(),
		bpfMapSessions:     cfg.slots(),
		bpfMapAlarms:       cfg.slots()/64 + 1,
		bpfMapNames:        int(layout.overflow) + maxLocals,
		bpfMapFramedRoutes: int(layout.overflow),
	} {
		t.spec.Maps[name].MaxEntries = uint32(size)
	}
	t.settings.CpuMask = powerOfTwo(cpus) - 1
	t.spec.Maps[bpfMapCpus].ValueSize = powerOfTwo(cpus) * uint32(unsafe.Sizeof(bpfCpu{}))
	t.spec.Maps[bpfMapShortcuts].ValueSize = divideCache(&t.settings, cfg.MaxSessions) * uint32(cellSize)
	loaded, err := ebpf.NewCollectionWithOptions(t.withoutPrograms(), ebpf.CollectionOptions{MapReplacements: adopted})
	if err != nil {
		return explainLoad(err, cfg.cells())
	}
	t.shared, err = loaded.Maps, errors.Join(loaded.DetachMap(".rodata").Close(), loaded.DetachMap(bpfMapCpuQueues).Close())
	t.objects = objects{t.shared[bpfMapNames], t.shared[bpfMapFramedRoutes], t.shared[bpfMapPunts], t.shared[bpfMapBell]}
	t.lookupEntries = mapArray[uint64](t, bpfMapDoors, &err)
	t.cells = mapArray[bpfCell](t, bpfMapCells, &err)
	t.cacheEntries = mapArray[bpfCacheEntry](t, bpfMapShortcuts, &err)
	t.sessions = mapArray[bpfSession](t, bpfMapSessions, &err)
	t.eventBits = mapArray[uint64](t, bpfMapAlarms, &err)
	t.cpus = mapArray[bpfCpu](t, bpfMapCpus, &err)
	t.queues = mapArray[bpfQueue](t, bpfMapQueues, &err)
	t.firstFragments = mapArray[bpfFragmentBucket](t, bpfMapFirstFragments, &err)
	t.routing = unsafe.SliceData(mapArray[bpfRouting](t, ".data.routing", &err))
	t.interfaces = unsafe.SliceData(mapArray[bpfInterfaces](t, ".data.interfaces", &err))
	t.slowPath = unsafe.SliceData(mapArray[bpfSlowPath](t, bpfMapSlowPath, &err))
	return err
}

func explainLoad(err error, cells int) error {
	var refusal *ebpf.VerifierError
	switch {
	case errors.As(err, &refusal):
		return fmt.Errorf("the kernel refuses the XDP program, which needs Linux 6.1 or later: %w", err)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("no permission to load the XDP program: run as root: %w", err)
	case errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("no memory for %d MiB of tables: lower --max-sessions: %w", cells*cellSize>>20, err)
	}
	return fmt.Errorf("load the XDP program, which needs Linux 6.1 or later: %w", err)
}

func mapArray[T any](t *tables, name string, failure *error) []T {
	m := t.shared[name]
	memory, err := unix.Mmap(m.FD(), 0, int(m.MaxEntries())*int(m.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		*failure = fmt.Errorf("map %v into memory: %w", m, err)
		return nil
	}
	t.mappings = append(t.mappings, memory)
	first := (*T)(unsafe.Pointer(&memory[0]))
	return unsafe.Slice(first, len(memory)/int(unsafe.Sizeof(*first)))
}

func (t *tables) close() (err error) {
	for _, p := range t.programs {
		err = errors.Join(err, p.Close())
	}
	for _, m := range t.shared {
		err = errors.Join(err, m.Close())
	}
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

func (t *tables) lookupEntry(index uint32) (tag, cell uint32) {
	word := atomic.LoadUint64(&t.lookupEntries[index])
	return uint32(word), uint32(word >> 32)
}

func (t *tables) setEntry(index, tag, cell uint32) {
	atomic.StoreUint64(&t.lookupEntries[index], uint64(cell)<<32|uint64(tag))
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
