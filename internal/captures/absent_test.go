package captures_test

import (
	"os"
	"path/filepath"
	"testing"

	"hopon/internal/captures"
	"hopon/internal/lab/labtest"
)

func TestACloneWithoutTheCapturesSkipsEvenInCI(t *testing.T) {
	clone := filepath.Join(t.TempDir(), "clone")
	labtest.Check(t, os.Mkdir(clone, 0o700))
	labtest.Check(t, os.WriteFile(filepath.Join(clone, "go.mod"), nil, 0o600))
	t.Chdir(clone)
	t.Setenv("CI", "true")
	t.Run("a test of captures", func(t *testing.T) {
		captures.All(t)
		t.Error("it was not skipped")
	})
}
