package agent

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash"
	"io"
	"os"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
)

// A backup is backupMagic, one byte of version, sections, and the SHA-256 of all that. A section is
// a name and a body, each behind its length in eight bytes.
const (
	backupMagic   = "coppice backup\n"
	backupVersion = 1
	// Any other name is the key of an object in the store, which cannot start with a dot.
	headerSection  = ".header"
	recordsSection = ".records"
)

// backupHeader is in JSON.
type backupHeader struct {
	Taken      time.Time `json:"taken"`
	Generation uint64    `json:"generation"`
	// Masters are their addresses by name.
	Masters map[string]string `json:"masters"`
}

// backupWriter leaves its first error to finish.
type backupWriter struct {
	out *bufio.Writer
	sum hash.Hash
}

func newBackupWriter(to io.Writer) backupWriter {
	w := backupWriter{bufio.NewWriter(to), sha256.New()}
	_ = w.write(append([]byte(backupMagic), backupVersion)) // the buffer keeps the error
	return w
}

func (w backupWriter) write(data []byte) error {
	w.sum.Write(data)
	_, err := w.out.Write(data)
	return err
}

func (w backupWriter) section(name string, body []byte) error {
	head := append(binary.BigEndian.AppendUint64(nil, uint64(len(name))), name...)
	return cmp.Or(w.write(binary.BigEndian.AppendUint64(head, uint64(len(body)))), w.write(body))
}

func (w backupWriter) finish() error { return cmp.Or(w.write(w.sum.Sum(nil)), w.out.Flush()) }

// backupFile is an open backup whose version and checksum are good.
type backupFile struct {
	*os.File
	// sections is how many bytes they take.
	sections int64
}

const backupStart = int64(len(backupMagic) + 1)

// checkBackup reads all of a file, so that nothing acts on the first half of a damaged one.
func checkBackup(f *os.File) (backupFile, error) {
	b := backupFile{File: f}
	info, err := f.Stat()
	if err != nil {
		return b, err
	}
	start := make([]byte, backupStart)
	if _, err := f.ReadAt(start, 0); err != nil || !bytes.HasPrefix(start, []byte(backupMagic)) {
		return b, fault.New(fault.Invalid, "%s is not a backup; one is made with: coppice master backup FILE", f.Name())
	}
	if version := int(start[len(backupMagic)]); version > backupVersion {
		return b, fault.NewerFormat(f.Name(), version, backupVersion)
	}
	if b.sections = info.Size() - backupStart - sha256.Size; b.sections < 0 {
		return b, b.damaged(io.ErrUnexpectedEOF)
	}
	sum, want := sha256.New(), make([]byte, sha256.Size)
	_, copyErr := io.Copy(sum, io.NewSectionReader(f, 0, backupStart+b.sections))
	_, readErr := f.ReadAt(want, backupStart+b.sections)
	if err := cmp.Or(copyErr, readErr); err != nil {
		return b, b.damaged(err)
	}
	if !bytes.Equal(sum.Sum(nil), want) {
		return b, b.damaged(errors.New("it fails its checksum"))
	}
	return b, nil
}

func (b backupFile) damaged(cause error) error {
	return fault.New(fault.Damaged, "the backup %s is damaged or cut short (%w); use another copy", b.Name(), cause)
}

// each passes every section to visit.
func (b backupFile) each(visit func(name string, body []byte) error) error {
	in := &io.LimitedReader{R: bufio.NewReader(io.NewSectionReader(b, backupStart, b.sections)), N: b.sections}
	for in.N > 0 {
		name, nameErr := readSized(in)
		body, bodyErr := readSized(in)
		if err := cmp.Or(nameErr, bodyErr); err != nil {
			return b.damaged(err)
		}
		if err := visit(string(name), body); err != nil {
			return err
		}
	}
	return nil
}

func readSized(in *io.LimitedReader) ([]byte, error) {
	var size uint64
	if err := binary.Read(in, binary.BigEndian, &size); err != nil || size > uint64(in.N) {
		return nil, cmp.Or(err, io.ErrUnexpectedEOF)
	}
	data := make([]byte, size)
	_, err := io.ReadFull(in, data)
	return data, err
}

// contents returns all but the objects.
func (b backupFile) contents() (header backupHeader, saved *records.Records, err error) {
	saved = records.New()
	err = b.each(func(name string, body []byte) error {
		switch name {
		case headerSection:
			if err := json.Unmarshal(body, &header); err != nil {
				return b.damaged(err)
			}
		case recordsSection:
			return records.Decode("the copy of the records in "+b.Name(), body, saved)
		}
		return nil
	})
	if err == nil && saved.Grid == nil {
		err = b.damaged(errors.New("it holds no grid"))
	}
	return header, saved, err
}
