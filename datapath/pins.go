package datapath

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

const (
	bpffsRoot = "/sys/fs/bpf"
	pinPrefix = "hopon_"
	// A pinned link keeps its program attached, and that keeps the maps, with no process.
	linkPrefix = pinPrefix + "link_"
)

// A pinDir is a directory in a bpffs, locked against other UPFs.
type pinDir struct{ dir *os.File }

func openPinDir(path string) (*pinDir, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(path, bpffsRoot+"/") && !isBPFFS(bpffsRoot) {
		if err := unix.Mount("bpf", bpffsRoot, "bpf", 0, "mode=0700"); err != nil {
			return nil, fmt.Errorf("mount a bpffs on %s: %w: run as root, or give --pin-dir a place in an existing one", bpffsRoot, err)
		}
	}
	if _, err := os.Stat(path); errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("no permission to use --pin-dir %q: run as root", path)
	}
	if !isBPFFS(path) {
		return nil, fmt.Errorf("--pin-dir %q is not in a bpffs: mount one with `mount -t bpf bpf DIR`, or leave the flag out", path)
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("create --pin-dir: %w: run as root", err)
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("open --pin-dir: %w: run as root", err)
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("another UPF is using --pin-dir %q: stop it, or give this one its own", path), dir.Close())
	}
	return &pinDir{dir}, nil
}

// isBPFFS looks at the nearest part of the path that exists.
func isBPFFS(path string) bool {
	var fs unix.Statfs_t
	if err := unix.Statfs(path, &fs); errors.Is(err, unix.ENOENT) {
		return isBPFFS(filepath.Dir(path))
	}
	return uint32(fs.Type) == unix.BPF_FS_MAGIC
}

func (p *pinDir) pin(l link.Link, ifindex int) error {
	return l.Pin(filepath.Join(p.dir.Name(), fmt.Sprint(linkPrefix, ifindex)))
}

func (p *pinDir) path(name string) string { return filepath.Join(p.dir.Name(), pinPrefix+name) }

func (p *pinDir) pinMap(name string, m *ebpf.Map) error { return m.Pin(p.path(name)) }

func (p *pinDir) load(name string) (*ebpf.Map, error) { return ebpf.LoadPinnedMap(p.path(name), nil) }

func (p *pinDir) forget(name string) error { return os.RemoveAll(p.path(name)) }

// eachLink hands over every link that is pinned here.
func (p *pinDir) eachLink(take func(link.Link) error) error {
	entries, err := os.ReadDir(p.dir.Name())
	for _, e := range entries {
		if !strings.HasPrefix(e.Name(), linkPrefix) {
			continue
		}
		l, failure := link.LoadPinnedLink(filepath.Join(p.dir.Name(), e.Name()), nil)
		if failure == nil {
			failure = take(l)
		}
		err = errors.Join(err, failure)
	}
	return err
}

// detachLink frees the interface at once. Unpinning alone would do so only some time later.
func detachLink(l link.Link) error { return errors.Join(l.Detach(), l.Unpin(), l.Close()) }

func (p *pinDir) close() error { return p.dir.Close() }
