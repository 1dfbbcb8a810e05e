package codec

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"reflect"
	"slices"
	"unsafe"
)

// The tags of RFC 8746, and those registered for complex numbers.
const (
	tagRowMajor    = 40
	tagColumnMajor = 1040
	tagFirstTyped  = 64
	tagLastTyped   = 87
	// tagComplex holds the array [real, imaginary], and tagComplexes one array of such parts in turn.
	tagComplex   = 43000
	tagComplexes = 43001
)

// The bits of a typed array's tag. The lowest two give the size.
const (
	typedLittle = 1 << (2 + iota)
	typedSigned
	typedFloat
)

func isVectorTag(n uint64) bool { return n >= tagFirstTyped && n <= tagLastTyped || n == tagComplexes }

func isMatrixTag(n uint64) bool { return n == tagRowMajor || n == tagColumnMajor }

func (h head) isVector() bool { return h.major == majorTag && isVectorTag(h.arg) }

func (h head) isMatrix() bool { return h.major == majorTag && isMatrixTag(h.arg) }

var littleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

// A layout is how a number lies in memory, apart from the order of its bytes.
type layout struct {
	// size is that of one part of a complex number, and zero for what is no number.
	size                   int
	signed, float, complex bool
}

func layoutOf(t reflect.Type) layout {
	switch kind, size := t.Kind(), int(t.Size()); {
	case kind >= reflect.Int && kind <= reflect.Int64:
		return layout{size: size, signed: true}
	case kind >= reflect.Uint && kind <= reflect.Uint64:
		return layout{size: size}
	case kind == reflect.Float32, kind == reflect.Float64:
		return layout{size: size, float: true}
	case kind == reflect.Complex64, kind == reflect.Complex128:
		return layout{size: size / 2, float: true, complex: true}
	}
	return layout{}
}

// width is the size of a whole number.
func (l layout) width() int {
	if l.complex {
		return 2 * l.size
	}
	return l.size
}

// appendTags names this machine's order of bytes, so that a sender never has to swap them.
func (l layout) appendTags(out []byte) []byte {
	if l.complex {
		out = appendHead(out, majorTag, tagComplexes)
	}
	tag := tagFirstTyped + bits.TrailingZeros(uint(l.size))
	if l.float {
		tag += typedFloat - 1
	}
	if l.signed {
		tag += typedSigned
	}
	if littleEndian && l.size > 1 {
		tag += typedLittle
	}
	return appendHead(out, majorTag, uint64(tag))
}

// memoryOf returns the bytes of a slice of numbers, without copying them.
func memoryOf(slice reflect.Value, l layout) []byte {
	return unsafe.Slice((*byte)(slice.UnsafePointer()), slice.Len()*l.width())
}

// A vector is a typed array as it was received.
type vector struct {
	layout
	little bool
	data   []byte
}

func (v vector) len() int { return len(v.data) / v.width() }

func newVector(tag uint64, data []byte, isComplex bool) (vector, *problem) {
	v := vector{size: 1 << (tag & 3), float: tag&typedFloat != 0, complex: isComplex, little: tag&typedLittle != 0, data: data}
	if v.float {
		v.size *= 2
	} else {
		v.signed = tag&typedSigned != 0
	}
	switch {
	case tag < tagFirstTyped, tag > tagLastTyped, v.size == 1 && v.signed && v.little:
		return v, notTyped()
	case v.size > 8:
		return v, invalid("Go has no floats of 128 bits; send floats of 64")
	case len(data)%v.width() != 0:
		return v, invalid("a typed array has %d bytes, but each number takes %d; check the program that sent it", len(data), v.width())
	}
	return v, nil
}

func notTyped() *problem {
	return invalid("a typed array must be a tag of RFC 8746 around bytes; check the program that sent it")
}

// vectorOf reads an item that starts with a tag. The vector may point into the item.
func vectorOf(item []byte) (vector, *problem) {
	c := cursor{data: item}
	tag := c.head()
	isComplex := tag.arg == tagComplexes
	if isComplex {
		tag = c.head()
	}
	if tag.major != majorTag || c.peek().major != majorBytes {
		return vector{}, notTyped()
	}
	return newVector(tag.arg, contentOf(c.item()), isComplex)
}

// store sets a slice of the vector's layout. If the vector's bytes are owned, the slice may keep them.
func (v vector) store(slice reflect.Value, owned bool) {
	data := v.data
	if !owned {
		// Unlike make, this does not clear the memory first.
		data = bytes.Clone(data)
	}
	if len(data) == 0 || uintptr(unsafe.Pointer(&data[0]))%uintptr(v.size) != 0 {
		slice.Set(reflect.MakeSlice(slice.Type(), v.len(), v.len()))
		data = memoryOf(slice, v.layout)
		copy(data, v.data)
	} else {
		// Every slice has the same header, which counts elements, and numbers hold no pointers.
		*(*[]byte)(slice.Addr().UnsafePointer()) = data[:v.len():v.len()]
	}
	if v.little != littleEndian {
		swapBytes(data, v.size)
	}
}

func swapBytes(data []byte, size int) {
	switch size {
	case 2:
		for ; len(data) >= 2; data = data[2:] {
			binary.BigEndian.PutUint16(data, binary.LittleEndian.Uint16(data))
		}
	case 4:
		for ; len(data) >= 4; data = data[4:] {
			binary.BigEndian.PutUint32(data, binary.LittleEndian.Uint32(data))
		}
	case 8:
		for ; len(data) >= 8; data = data[8:] {
			binary.BigEndian.PutUint64(data, binary.LittleEndian.Uint64(data))
		}
	}
}

// appendElement appends number i as an item of its own.
func (v vector) appendElement(out []byte, i int) []byte {
	if !v.complex {
		return v.appendPart(out, i)
	}
	return v.appendPart(v.appendPart(openComplex(out), 2*i), 2*i+1)
}

func openComplex(out []byte) []byte {
	return appendHead(appendHead(out, majorTag, tagComplex), majorArray, 2)
}

func (v vector) appendPart(out []byte, i int) []byte {
	var word [8]byte
	part := word[8-v.size:]
	if copy(part, v.data[i*v.size:]); v.little {
		slices.Reverse(part)
	}
	n, spare := binary.BigEndian.Uint64(word[:]), 64-8*v.size
	switch {
	case v.float:
		return append(append(out, itemFloat16+byte(v.size/4)), part...)
	case v.signed:
		return appendInt(out, int64(n<<spare)>>spare)
	}
	return appendHead(out, majorUnsigned, n)
}

// spellOut rewrites a typed array as a list of numbers, and a matrix as a list of rows. It serves
// every receiver that cannot take the bytes as they are.
func spellOut(item []byte) ([]byte, *problem) {
	if !headOf(item).isMatrix() {
		n, element, bad := elementsOf(item)
		if bad != nil {
			return nil, bad
		}
		out := appendHead(make([]byte, 0, 2*len(item)), majorArray, uint64(n))
		for i := range n {
			out = element(out, i)
		}
		return out, nil
	}
	d, elements, bad := splitMatrix(item)
	if bad != nil {
		return nil, bad
	}
	n, element, bad := elementsOf(elements)
	if bad == nil {
		bad = d.check(n)
	}
	if bad != nil || n == 0 {
		// Rows without columns cost their sender nothing, so there could be any number of them.
		return []byte{majorArray}, bad
	}
	down, across := d.cols, 1
	if d.order == ColumnMajor {
		down, across = 1, d.rows
	}
	out := appendHead(make([]byte, 0, 2*len(item)), majorArray, uint64(d.rows))
	for row := range d.rows {
		out = appendHead(out, majorArray, uint64(d.cols))
		for col := range d.cols {
			out = element(out, row*down+col*across)
		}
	}
	return out, nil
}

// elementsOf counts the numbers of an array, typed or plain, and gives a way to append each.
func elementsOf(item []byte) (int, func(out []byte, i int) []byte, *problem) {
	c := cursor{data: item}
	h := c.head()
	if h.isVector() {
		v, bad := vectorOf(item)
		if bad != nil {
			return 0, nil, bad
		}
		return v.len(), v.appendElement, nil
	}
	if h.major != majorArray {
		return 0, nil, invalid("expected the elements of a matrix, found %s", found(item))
	}
	bounds := []int{c.at}
	for n := uint64(0); c.more(h, n); n++ {
		element := c.item()
		if _, ok := complexOf(element, false); !ok {
			return 0, nil, invalid("expected a number in a matrix, found %s", found(element))
		}
		bounds = append(bounds, c.at)
	}
	return len(bounds) - 1, func(out []byte, i int) []byte { return append(out, item[bounds[i]:bounds[i+1]]...) }, nil
}
