package metrics

import "github.com/prometheus/procfs"

// writeProcess leaves out what /proc does not tell.
func writeProcess(s Sheet) {
	self, err := procfs.Self()
	if err != nil {
		return
	}
	if stat, err := self.Stat(); err == nil {
		s.Counter("process_cpu_seconds_total", "The processor time that the process has used.", stat.CPUTime())
		s.Gauge("process_resident_memory_bytes", "The resident memory.", float64(stat.ResidentMemory()))
		s.Gauge("process_virtual_memory_bytes", "The virtual memory.", float64(stat.VirtualMemory()))
		if started, err := stat.StartTime(); err == nil {
			s.Gauge("process_start_time_seconds", "When the process started.", started)
		}
	}
	if open, err := self.FileDescriptorsLen(); err == nil {
		s.Gauge("process_open_fds", "File descriptors that are open.", float64(open))
	}
	if limits, err := self.Limits(); err == nil {
		s.Gauge("process_max_fds", "The most file descriptors that may be open.", float64(limits.OpenFiles))
	}
}
