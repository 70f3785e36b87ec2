package interop_test

import (
	"os"
	"path/filepath"

	"hopon/internal/recording"
)

// recordings is where test/replay finds what a run with RECORD set has recorded.
const recordings = "../replay/testdata"

func (b *bed) startRecording() {
	if os.Getenv("RECORD") != "" && !b.plan.policed {
		b.recorder = recording.New(b.t, b.n3, b.n4, b.n6)
	}
}

func (b *bed) saveRecording(scenario string) {
	for _, u := range b.upfs {
		if u.process != nil {
			b.recorder.Sessions(u.host, len(u.sessions()))
		}
	}
	b.recorder.Save(filepath.Join(recordings, b.core.name, scenario+".txt"), b.core.name+" "+b.core.release)
}
