package main

import (
	"bytes"
	"context"
	"image"
	"image/color"
	"image/gif"
	"image/jpeg"
	"image/png"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
)

// Outside a call a service is a plain function, so these tests need no grid.

func smallScene(seed uint64) scene { return newScene(seed, 96, 96) }

// truth returns what a frame shows, from the top down. An id is the actor's lane, from 1.
func truth(s scene, frame int) (objects []object) {
	for i, a := range s.actors {
		centre, seen := a.at(frame)
		o := object{ID: i + 1, Colour: hues[a.hue], Shape: a.shape, Texture: "plain", X: centre.X, Y: centre.Y}
		if a.striped {
			o.Texture = "striped"
		}
		for y := -a.radius; y <= a.radius; y++ {
			for x := -a.radius; x <= a.radius; x++ {
				if a.covers(x, y) {
					o.Area++
				}
			}
		}
		if seen {
			objects = append(objects, o)
		}
	}
	return objects
}

// checkTruth allows any ids, provided that each actor keeps one of its own.
func checkTruth(t *testing.T, s scene, frames [][]object) {
	t.Helper()
	laneOf := map[int]int{}
	for frame, objects := range frames {
		got := slices.SortedFunc(slices.Values(objects), func(a, b object) int { return a.Y - b.Y })
		for i, o := range got {
			if frame == 0 {
				laneOf[o.ID] = i + 1
			}
			got[i].ID = laneOf[o.ID]
		}
		if want := truth(s, frame); !slices.Equal(got, want) {
			t.Fatalf("seed %d, frame %d:\n got %v\nwant %v", s.seed, frame, got, want)
		}
	}
}

func call[In, Out any](t *testing.T, service func(context.Context, In) (Out, error), in In) Out {
	t.Helper()
	out, err := service(t.Context(), in)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

// step does in turn what the flow does with a decoded frame.
func step(t *testing.T, p picture, previous tracked) tracked {
	t.Helper()
	crops := call(t, detect, p)
	return call(t, track, findings{
		Colour: call(t, each(colourOf), crops), Shape: call(t, each(shapeOf), crops),
		Size: call(t, each(sizeOf), crops), Texture: call(t, each(textureOf), crops), Previous: previous,
	})
}

func fileOf(t *testing.T, content []byte) client.File {
	t.Helper()
	path := filepath.Join(t.TempDir(), "frame")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return client.NewFile(path)
}

func encodings(t *testing.T, img image.Image) map[string][]byte {
	t.Helper()
	var p, j, g bytes.Buffer
	for _, err := range []error{png.Encode(&p, img), jpeg.Encode(&j, img, &jpeg.Options{Quality: 95}), gif.Encode(&g, img, &gif.Options{NumColors: 256, Quantizer: exact{}})} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return map[string][]byte{"png": p.Bytes(), "jpeg": j.Bytes(), "gif": g.Bytes()}
}

// exact gives a GIF the image's own colours.
type exact struct{}

func (exact) Quantize(p color.Palette, img image.Image) color.Palette {
	seen := map[color.Color]bool{}
	for y := range img.Bounds().Dy() {
		for x := range img.Bounds().Dx() {
			if c := img.At(x, y); !seen[c] {
				seen[c], p = true, append(p, c)
			}
		}
	}
	return p
}

func TestDecodesEachFormat(t *testing.T) {
	img := smallScene(1).draw(0).SubImage(image.Rect(0, 0, 48, 24))
	want := pixels(img)
	for format, content := range encodings(t, img) {
		got := call(t, decode, fileOf(t, content))
		if got.Width != 48 || got.Height != 24 || got.check() != nil {
			t.Fatalf("%s: got %d×%d pixels in %d bytes", format, got.Width, got.Height, len(got.RGB))
		}
		off := 0
		for i := range 48 * 24 {
			off += int(difference(got.at(i), want.at(i)))
		}
		if format != "jpeg" && off > 0 || off > noise*48*24 {
			t.Errorf("%s: the pixels are off by %d in all", format, off)
		}
		if _, err := decode(t.Context(), fileOf(t, content[:len(content)-20])); err == nil || !strings.Contains(err.Error(), "cut off") {
			t.Errorf("%s, cut off: got %v", format, err)
		}
	}
}

func TestDecodeSaysWhyItRefuses(t *testing.T) {
	long := fileOf(t, nil)
	if err := os.Truncate(long.Path(), maxFileBytes+1); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		file client.File
		want string
	}{
		{client.File{}, "--items"},
		{fileOf(t, nil), "not a PNG, JPEG or GIF"},
		{fileOf(t, []byte("some notes")), "not a PNG, JPEG or GIF"},
		{fileOf(t, []byte("GIF89a\x01")), "cut off"},
		{fileOf(t, []byte("GIF89a\x00\x00\x00\x00\x00\x00\x00")), "no pixels"},
		{fileOf(t, []byte("GIF89a\xff\xff\xff\xff\x00\x00\x00")), "65535×65535 pixels"},
		{long, "the limit is 128 MiB"},
	} {
		if _, err := decode(t.Context(), c.file); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestDetectAndTheAnalysersFindTheTruth(t *testing.T) {
	for seed := range uint64(12) {
		s := smallScene(seed)
		checkTruth(t, s, [][]object{step(t, pixels(s.draw(0)), tracked{}).Objects})
	}
}

// white returns a black picture with white wherever inside says.
func white(width, height int, inside func(x, y int) bool) picture {
	p := picture{Width: width, Height: height, RGB: make([]byte, 3*width*height)}
	for i := range width * height {
		if inside(i%width, i/width) {
			copy(p.RGB[3*i:], "\xff\xff\xff")
		}
	}
	return p
}

func TestDetectPassesOnLittle(t *testing.T) {
	bar := white(200, 30, func(x, y int) bool { return x < 150 && y < 6 })
	if crops := call(t, detect, bar); len(crops) != 1 || crops[0].Picture.Width > maxCropSide {
		t.Errorf("a long bar gave %v", crops)
	}
	want := []object{{ID: 1, Colour: "grey", Shape: "other", Texture: "plain", X: 75, Y: 3, Area: 900}}
	if got := step(t, bar, tracked{}).Objects; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for side, want := range map[int]int{0: 0, 4: 0, 5: maxObjects} {
		if got := len(call(t, detect, white(70, 70, func(x, y int) bool { return x%10 < side && y%10 < side }))); got != want {
			t.Errorf("49 squares of side %d gave %d crops, want %d", side, got, want)
		}
	}
}

// follow gives track each frame's objects, and returns its answers.
func follow(t *testing.T, frames [][]object) (answers [][]object) {
	t.Helper()
	var state tracked
	for _, objects := range frames {
		in := findings{Previous: state}
		for _, o := range objects {
			in.Colour, in.Shape = append(in.Colour, o.Colour), append(in.Shape, o.Shape)
			in.Texture, in.Size = append(in.Texture, o.Texture), append(in.Size, o.extent)
		}
		state = call(t, track, in)
		answers = append(answers, state.Objects)
	}
	return answers
}

func TestTrackFollowsActorsThatBounceAndHide(t *testing.T) {
	for _, s := range []scene{smallScene(1), smallScene(2), smallScene(3), newScene(1, sceneWidth, sceneHeight)} {
		frames := make([][]object, 100)
		for i := range frames {
			frames[i] = truth(s, i)
		}
		checkTruth(t, s, follow(t, frames))
	}
}

func TestTrackTellsTwinsApartAsTheyCross(t *testing.T) {
	var frames [][]object
	for x := 0; x <= 56; x += 8 {
		frames = append(frames, []object{{ID: 1, X: x, Area: 100}, {ID: 2, X: 56 - x, Area: 100}})
	}
	if got := follow(t, frames); !reflect.DeepEqual(got, frames) {
		t.Errorf("got %v, want %v", got, frames)
	}
}

func TestTrackForgetsWhatStaysOutOfSight(t *testing.T) {
	for missed, want := range map[int]int{maxMissed: 1, maxMissed + 1: 2} {
		frames := make([][]object, missed+2)
		frames[0] = []object{{Area: 100}}
		frames[missed+1] = frames[0]
		if got := follow(t, frames)[missed+1][0].ID; got != want {
			t.Errorf("after %d frames out of sight the id is %d, want %d", missed, got, want)
		}
	}
}

func TestServicesRefuseInputsThatDoNotAddUp(t *testing.T) {
	if _, err := detect(t.Context(), picture{Width: 2, Height: 2, RGB: make([]byte, 11)}); err == nil {
		t.Error("detect took a short picture")
	}
	if _, err := each(colourOf)(t.Context(), []crop{{Picture: picture{1, 1, make([]byte, 3)}, Mask: []byte{1, 1}}}); err == nil {
		t.Error("an analyser took a long mask")
	}
	if _, err := track(t.Context(), findings{Size: make([]extent, 1)}); err == nil {
		t.Error("track took a size with no colour")
	}
}

func TestTheFlowFileIsThePipeline(t *testing.T) {
	// The copy has no profile beside it.
	content, err := os.ReadFile("frames.flow.yaml")
	if err != nil {
		t.Fatal(err)
	}
	f, err := flow.Load(fileOf(t, content).Path())
	if err != nil {
		t.Fatal(err)
	}
	if f.Name != pipeline.Name || !reflect.DeepEqual(f.Tasks, pipeline.Tasks) {
		t.Errorf("the file has %+v, and the program %+v", f, pipeline)
	}
}

func TestRefusesBadArguments(t *testing.T) {
	for _, args := range []string{"generate", "serve now", "one two", "--frames -1", "--frames many", "--fast"} {
		if err := run(t.Context(), strings.Fields(args), os.Stdout, os.Stderr); err == nil || !strings.Contains(err.Error(), "--frames") {
			t.Errorf("%s: got %v", args, err)
		}
	}
}
