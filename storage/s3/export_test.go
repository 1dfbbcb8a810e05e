package s3

import (
	"time"

	"github.com/coppice-grid/coppice/storage"
)

// OpenWithStall is Open with another stall timeout.
func OpenWithStall(url string, stall time.Duration) (storage.Store, error) {
	return Open(url, func(o *options) { o.stall = stall })
}
