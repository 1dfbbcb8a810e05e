package payload

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/internal/testenv"
	pb "github.com/coppice-grid/coppice/proto"
)

// Whatever a peer describes, a sink takes memory only for what has arrived, and keeps to its folder.
func FuzzSink(f *testing.F) {
	for _, b := range []*pb.Bulk{
		{ValueSize: 1 << 30},
		{ValueSize: 1, Files: []*pb.File{{Id: 1, Name: []byte("../x"), Size: 2}, {Id: 2, Name: []byte("x")}, {Id: 3, Name: []byte("..")}}},
		{Inline: []byte("v"), Files: []*pb.File{{Size: 1 << 62}}},
	} {
		wire, _ := proto.Marshal(b)
		f.Add(wire, []byte("abc"))
	}
	f.Fuzz(func(t *testing.T, wire, stream []byte) {
		b := &pb.Bulk{}
		if proto.Unmarshal(wire, b) != nil {
			return
		}
		top := t.TempDir()
		dir := filepath.Join(top, "in")
		testenv.Frugal(t, len(wire)+len(stream), func() {
			sink, err := NewSink(b, dir)
			if err != nil {
				return
			}
			defer sink.Discard()
			if _, err := sink.Write(stream[:min(int64(len(stream)), Size(b))]); err != nil || !sink.Done() {
				return
			}
			for _, a := range sink.Value().Files {
				if info, err := os.Stat(a.Path); err != nil || info.Size() != a.Size || !strings.HasPrefix(a.Path, dir+string(filepath.Separator)) {
					t.Fatalf("the file %+v: %v", a, err)
				}
			}
		})
		_ = os.Remove(dir) // only if it is empty
		if left, _ := os.ReadDir(top); len(left) > 0 {
			t.Fatalf("%v is left", left)
		}
	})
}
