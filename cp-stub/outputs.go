package main

import (
	"errors"
	"fmt"
	"io"
	"os"
)

// outputs are the files that flags ask for. They are opened before the run, so that a bad path is reported at once
// and not after the run's time has been spent.
type outputs struct {
	files []*output
	err   error
}

// An output is one such file. It is truncated only at the first write, so a run that fails before it has anything
// to write leaves the old contents in place.
type output struct {
	file             *os.File
	existed, written bool
}

func (o *output) Write(b []byte) (int, error) {
	info, err := o.file.Stat()
	if !o.written && err == nil && info.Mode().IsRegular() {
		if err := o.file.Truncate(0); err != nil {
			return 0, err
		}
	}
	o.written = true
	return o.file.Write(b)
}

// create returns nil if the flag was not given, or the file cannot be made.
func (o *outputs) create(flag, path string) io.Writer {
	if path == "" {
		return nil
	}
	_, absent := os.Lstat(path)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		o.err = errors.Join(o.err, fmt.Errorf("--%s: %w: name a file in a directory that can be written", flag, err))
		return nil
	}
	o.files = append(o.files, &output{file: file, existed: absent == nil})
	return o.files[len(o.files)-1]
}

func (o *outputs) write(file io.Writer, content func() string) {
	if file != nil {
		_, err := io.WriteString(file, content())
		o.err = errors.Join(o.err, err)
	}
}

// close returns every failure so far.
func (o *outputs) close() error {
	for _, f := range o.files {
		o.err = errors.Join(o.err, f.file.Close())
		if !f.existed && !f.written {
			o.err = errors.Join(o.err, os.Remove(f.file.Name()))
		}
	}
	return o.err
}
