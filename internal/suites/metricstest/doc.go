// Package metricstest holds the tests of metrics that need a whole grid, or Prometheus itself.
package metricstest
