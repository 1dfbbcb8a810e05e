package main

import (
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

func termsFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "weight", Usage: "their share of a busy grid is in proportion to this `NUMBER`, which is 1 at first"},
		&cli.StringFlag{Name: "priority", Usage: "they go before all users with a lower `N`, which is 0 at first"},
		&cli.StringFlag{Name: "max-running", Usage: "they hold at most `N` slots, or off"},
		&cli.StringFlag{Name: "max-queued", Usage: "they have at most `N` jobs and tasks that have not ended, or off"},
		&cli.StringFlag{Name: "max-stored", Usage: "their data and their jobs' files take at most this `SIZE` in the store, or off"},
	}
}

// termsChange returns nil if no flag asks for one.
func termsChange(c *cli.Context) (change *pb.Terms, err error) {
	read := func(flag, expected string, parse func(string) error) {
		if !c.IsSet(flag) || err != nil {
			return
		}
		if change == nil {
			change = &pb.Terms{}
		}
		if parse(strings.TrimSpace(c.String(flag))) != nil {
			err = fault.New(fault.Invalid, "--%s: expected %s, found %.32q", flag, expected, c.String(flag))
		}
	}
	quota := func(into func(uint64), parse func(string) (uint64, error)) func(string) error {
		return func(text string) error {
			if strings.EqualFold(text, "off") {
				into(0)
				return nil
			}
			n, err := parse(text)
			if into(n); n == 0 {
				return strconv.ErrRange
			}
			return err
		}
	}
	count := func(text string) (uint64, error) { return strconv.ParseUint(text, 10, 64) }
	read("weight", "a number such as 2 or 0.5", func(text string) error {
		weight, err := strconv.ParseFloat(text, 64)
		change.Weight = &weight
		return err
	})
	read("priority", "a whole number", func(text string) error {
		priority, err := strconv.ParseInt(text, 10, 32)
		change.Priority = new(int32(priority))
		return err
	})
	read("max-running", "a number above 0, or off", quota(func(n uint64) { change.MaxRunning = &n }, count))
	read("max-queued", "a number above 0, or off", quota(func(n uint64) { change.MaxQueued = &n }, count))
	read("max-stored", "a size with a unit, such as 50GiB, or off", quota(func(n uint64) { change.MaxStored = &n }, config.ParseSize))
	return change, err
}
