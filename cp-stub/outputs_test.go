package main

import (
	"os"
	"path/filepath"
	"testing"

	"hopon/internal/lab/labtest"
)

func TestAnOutputChangesOnlyWhenItIsWritten(t *testing.T) {
	dir := t.TempDir()
	var files outputs
	for _, name := range []string{"kept", "replaced"} {
		labtest.Check(t, os.WriteFile(filepath.Join(dir, name), []byte("an earlier run"), 0o600))
	}
	files.create("plot", filepath.Join(dir, "kept"))
	files.create("plot", filepath.Join(dir, "unused"))
	files.write(files.create("plot", filepath.Join(dir, "replaced")), func() string { return "new" })
	labtest.Check(t, files.close())
	for name, want := range map[string]string{"kept": "an earlier run", "replaced": "new", "unused": ""} {
		if got, err := os.ReadFile(filepath.Join(dir, name)); string(got) != want || os.IsNotExist(err) != (want == "") {
			t.Errorf("%s holds %q (%v), want %q", name, got, err, want)
		}
	}
}
