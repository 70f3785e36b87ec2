package main

import (
	"errors"
	"fmt"
	"io"
	"os"
)

// outputs are the files that flags ask for. They are made before a run, so that a bad path costs none.
type outputs struct {
	files []*os.File
	err   error
}

// create returns nil if the flag was not given, or the file cannot be made.
func (o *outputs) create(flag, path string) io.Writer {
	if path == "" {
		return nil
	}
	file, err := os.Create(path)
	if err != nil {
		o.err = errors.Join(o.err, fmt.Errorf("--%s: %w: name a file in a directory that can be written", flag, err))
		return nil
	}
	o.files = append(o.files, file)
	return file
}

func (o *outputs) write(file io.Writer, content func() string) {
	if file != nil {
		_, err := io.WriteString(file, content())
		o.err = errors.Join(o.err, err)
	}
}

// close returns every failure so far.
func (o *outputs) close() error {
	for _, file := range o.files {
		o.err = errors.Join(o.err, file.Close())
	}
	return o.err
}
