package web

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"

	"github.com/coppice-grid/coppice/internal/fault"
)

var oneRange = regexp.MustCompile(`^bytes=(\d{0,18})-(\d{0,18})$`)

// askedRange returns the bytes from start up to end. HTTP lets a server send the whole in the place
// of any range, which this does unless it is a single one.
func askedRange(header string, size int64) (start, end int64, partial bool) {
	bounds := oneRange.FindStringSubmatch(header)
	if bounds == nil {
		return 0, size, false
	}
	first, noFirst := strconv.ParseInt(bounds[1], 10, 64)
	last, noLast := strconv.ParseInt(bounds[2], 10, 64)
	switch {
	case noFirst == nil && noLast != nil:
		return first, size, true
	case noFirst != nil && noLast == nil:
		return max(size-last, 0), size, true
	case noFirst == nil && first <= last:
		return first, min(last+1, size), true
	}
	return 0, size, false
}

// sendFile answers with a file, or with the range of it that is asked for. http.ServeContent would
// give errors as plain text, and hide those of reading.
func (x *exchange) sendFile(content io.ReaderAt, size int64, tag string) error {
	status, asked := http.StatusOK, x.request.Header.Get("Range")
	if had := x.request.Header.Get("If-Range"); had != "" && had != tag {
		asked = ""
	}
	start, end, partial := askedRange(asked, size)
	if partial && start >= end {
		x.Header().Set("Content-Range", fmt.Sprint("bytes */", size))
		return withStatus(http.StatusRequestedRangeNotSatisfiable, fault.New(fault.Invalid, "the file has %d bytes, and none in that range; you may have all of it already", size))
	}
	// Until the first bytes are here, a failure can still be told.
	body := io.NewSectionReader(content, start, end-start)
	first := make([]byte, min(end-start, 512))
	if _, err := io.ReadFull(body, first); err != nil {
		return err
	}
	if partial {
		status = http.StatusPartialContent
		x.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", start, end-1, size))
	}
	x.Header().Set("Accept-Ranges", "bytes")
	x.Header().Set("ETag", tag)
	x.Header().Set("Content-Length", strconv.FormatInt(end-start, 10))
	x.WriteHeader(status)
	_, err := x.Write(first)
	if err == nil && x.request.Method != http.MethodHead {
		_, err = io.Copy(x, body)
	}
	return err
}
