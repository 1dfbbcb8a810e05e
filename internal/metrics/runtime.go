package metrics

import "runtime"

// writeRuntime uses the names that Prometheus's client library gives these, so that dashboards fit.
func writeRuntime(s Sheet) {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	threads, _ := runtime.ThreadCreateProfile(nil)
	s.Gauge("go_info", "The version of Go.", 1, "version", runtime.Version())
	s.Gauge("go_goroutines", "Goroutines that exist.", float64(runtime.NumGoroutine()))
	s.Gauge("go_threads", "Threads that the runtime has made.", float64(threads))
	s.Gauge("go_memstats_heap_alloc_bytes", "The bytes of the objects on the heap.", float64(m.HeapAlloc))
	s.Gauge("go_memstats_heap_inuse_bytes", "The bytes of the heap's spans that are in use.", float64(m.HeapInuse))
	s.Gauge("go_memstats_heap_objects", "The objects on the heap.", float64(m.HeapObjects))
	s.Gauge("go_memstats_stack_inuse_bytes", "The bytes of the goroutines' stacks.", float64(m.StackInuse))
	s.Gauge("go_memstats_sys_bytes", "The bytes that the runtime has from the system.", float64(m.Sys))
	s.Gauge("go_memstats_next_gc_bytes", "The size of the heap at which the next collection is due.", float64(m.NextGC))
	s.Counter("go_memstats_alloc_bytes_total", "The bytes that were ever allocated on the heap.", float64(m.TotalAlloc))
	s.Counter("go_gc_cycles_total", "Collections that have ended.", float64(m.NumGC))
}
