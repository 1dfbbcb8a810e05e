package cache

// Usage is what a cache holds, and how often that spared a fetch.
type Usage struct {
	Copies       int
	Bytes, Quota int64
	Hits, Misses uint64
}

// Usage returns the present figures.
func (c *Cache) Usage() Usage {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Usage{Copies: len(c.shelf.items), Bytes: c.shelf.used, Quota: c.shelf.quota, Hits: c.hits, Misses: c.misses}
}
