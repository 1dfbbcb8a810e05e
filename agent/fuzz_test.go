package agent

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
)

// The sections get a good checksum, which no guess would have. If they can be read, then writing
// them again gives the same file.
func FuzzBackup(f *testing.F) {
	var seed bytes.Buffer
	w := newBackupWriter(&seed)
	saved, _ := records.Encode(records.New())
	if err := errors.Join(w.section(headerSection, []byte(`{"generation": 1}`)), w.section(recordsSection, saved), w.section("a/b", nil), w.finish()); err != nil {
		f.Fatal(err)
	}
	f.Add(seed.Bytes()[backupStart : seed.Len()-sha256.Size])
	f.Add(binary.BigEndian.AppendUint64(nil, 1<<40))
	path := filepath.Join(f.TempDir(), "backup")
	f.Fuzz(func(t *testing.T, sections []byte) {
		var whole, again bytes.Buffer
		w := newBackupWriter(&whole)
		err := errors.Join(w.write(sections), w.finish(), os.WriteFile(path, whole.Bytes(), 0o600))
		file, openErr := os.Open(path)
		if err = errors.Join(err, openErr); err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		b, err := checkBackup(file)
		if err != nil {
			t.Fatal(err)
		}
		testenv.Frugal(t, len(sections), func() { _, _, err = b.contents() })
		if err != nil && !errors.Is(err, fault.Damaged) && !errors.Is(err, fault.Incompatible) {
			t.Fatal(err)
		}
		if w = newBackupWriter(&again); b.each(w.section) == nil && (w.finish() != nil || !bytes.Equal(again.Bytes(), whole.Bytes())) {
			t.Fatalf("%q is written again as %q", &whole, &again)
		}
	})
}
