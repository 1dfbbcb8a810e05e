package web

import (
	"slices"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
)

// The size of a page unless one is asked for, and the most that may be.
type pageSizes struct{ usual, most uint64 }

var (
	shortPages = pageSizes{50, 1000}
	longPages  = pageSizes{1000, 10_000}
)

func (x *exchange) limit(sizes pageSizes) (int, error) {
	text := x.query("limit")
	if text == "" {
		return int(sizes.usual), nil
	}
	limit, err := strconv.ParseUint(text, 10, 64)
	if err != nil || limit < 1 || limit > sizes.most {
		return 0, fault.New(fault.Invalid, "the limit %.32q is no size of a page; give 1 to %d, and follow next for more", text, sizes.most)
	}
	return int(limit), nil
}

// numbered reads the parameters of a list whose cursor is a number of so many bits.
func (x *exchange) numbered(sizes pageSizes, bits int) (cursor uint64, limit int, err error) {
	if text := x.query("cursor"); text != "" {
		if cursor, err = strconv.ParseUint(text, 10, bits); err != nil {
			return 0, 0, fault.New(fault.Invalid, "%.32q is no cursor of this list; give the next of the page before", text)
		}
	}
	limit, err = x.limit(sizes)
	return cursor, limit, err
}

// paging ends every page.
type paging struct {
	More bool   `json:"more"`
	Next string `json:"next,omitempty"`
}

func nextAt(more bool, cursor uint64) paging {
	if !more {
		return paging{}
	}
	return paging{true, strconv.FormatUint(cursor, 10)}
}

// of returns the page that has a list.
func (p paging) of(name string, list any) object {
	page := object{name: list, "more": p.More}
	if p.More {
		page["next"] = p.Next
	}
	return page
}

// cut gives the page of a list that the request asks for. The list rises by key, and the cursor is the
// last key of the page before, so nothing is skipped or repeated when the list changes meanwhile.
func cut[T any](x *exchange, list []T, key func(T) string) ([]T, paging, error) {
	limit, err := x.limit(longPages)
	if err != nil {
		return nil, paging{}, err
	}
	start, found := slices.BinarySearchFunc(list, x.query("cursor"), func(item T, cursor string) int { return strings.Compare(key(item), cursor) })
	if found {
		start++
	}
	if list = list[start:]; len(list) <= limit {
		return list, paging{}, nil
	}
	return list[:limit], paging{true, key(list[limit-1])}, nil
}
