package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/coppice-grid/coppice/internal/testenv"
	pb "github.com/coppice-grid/coppice/proto"
)

func buf(t *testing.T, args ...string) *exec.Cmd {
	command := exec.Command(testenv.Program(t, "buf", "make .tools/buf"), args...)
	command.Dir, command.Env = testenv.Root(), append(os.Environ(), "BUF_CACHE_DIR="+t.TempDir())
	return command
}

// protocol returns the descriptors of the .proto files.
func protocol(t *testing.T) *descriptorpb.FileDescriptorSet {
	sources(t, ".proto")
	image, err := buf(t, "build", "--as-file-descriptor-set", "--exclude-source-info", "--output", "-").Output()
	must(t, err)
	set := &descriptorpb.FileDescriptorSet{}
	must(t, proto.Unmarshal(image, set))
	return set
}

func encode(t *testing.T, set *descriptorpb.FileDescriptorSet) []byte {
	image, err := proto.MarshalOptions{Deterministic: true}.Marshal(set)
	must(t, err)
	return image
}

// bufBreaks applies the rules of buf.yaml.
func bufBreaks(t *testing.T, old, present []byte) []string {
	dir := t.TempDir()
	from, to := filepath.Join(dir, "old.binpb"), filepath.Join(dir, "present.binpb")
	must(t, os.WriteFile(from, old, 0o600))
	must(t, os.WriteFile(to, present, 0o600))
	if output, err := buf(t, "breaking", to, "--against", from, "--config", "buf.yaml").CombinedOutput(); err != nil {
		return append(strings.Split(strings.TrimSpace(string(output)), "\n"), "buf breaking: "+err.Error())
	}
	return nil
}

// callerFacts covers the option that buf does not look at.
func callerFacts(set *descriptorpb.FileDescriptorSet) (facts []string) {
	for _, file := range set.GetFile() {
		for _, service := range file.GetService() {
			for _, method := range service.GetMethod() {
				for role := range strings.FieldsSeq(proto.GetExtension(method.GetOptions(), pb.E_Callers).(string)) {
					facts = append(facts, fmt.Sprintf("%s/%s is open to %s", service.GetName(), method.GetName(), role))
				}
			}
		}
	}
	return facts
}

func TestBaselineOfProtocol(t *testing.T) {
	t.Parallel()
	set := protocol(t)
	present := encode(t, set)
	if err := Settle(Baseline("protocol.binpb"), present, Wanted(), func(old []byte) []string { return bufBreaks(t, old, present) }); err != nil {
		t.Error(err)
	}
	Hold(t, "callers", callerFacts(set))
}

func TestProtocolCheckSeesBreaks(t *testing.T) {
	t.Parallel()
	old := protocol(t)
	type file = *descriptorpb.FileDescriptorProto
	field := func(f file) *descriptorpb.FieldDescriptorProto { return f.MessageType[0].Field[0] }
	for want, change := range map[string]func(file){
		"": func(f file) {
			f.MessageType = append(f.MessageType, &descriptorpb.DescriptorProto{Name: new("Novelty")})
		},
		"was deleted":                     func(f file) { field(f).Number = new(int32(99)) },
		"changed type":                    func(f file) { field(f).Type = descriptorpb.FieldDescriptorProto_TYPE_DOUBLE.Enum() },
		`RPC "Put"`:                       func(f file) { f.Service[0].Method = f.Service[0].Method[1:] },
		"StoreService/Put is open to sed": func(f file) { proto.SetExtension(f.Service[0].Method[0].Options, pb.E_Callers, "master") },
	} {
		present := proto.CloneOf(old)
		for _, f := range present.GetFile() {
			if filepath.Base(f.GetName()) == "store.proto" {
				change(f)
			}
		}
		wantBreak(t, want, append(bufBreaks(t, encode(t, old), encode(t, present)), Breaks(callerFacts(old), callerFacts(present))...), want)
	}
}
