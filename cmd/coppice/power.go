package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/power"
	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

func powerCommand() *cli.Command {
	return &cli.Command{
		Name: "power", Usage: "put idle machines to sleep, and see what that saves",
		Subcommands: []*cli.Command{
			{Name: "status", Usage: "show which SeDs sleep, and estimate the energy used and saved", Flags: clientFlags(), Action: asking(showPower)},
			{Name: "on", Usage: "let the grid put SeDs to sleep and wake them", Flags: clientFlags(powerFlags()...), Action: asking(setPower(new(true)))},
			{Name: "off", Usage: "wake what the grid has put to sleep, and keep it awake", Flags: clientFlags(), Action: asking(setPower(new(false)))},
			{Name: "set", Usage: "change when SeDs sleep", Flags: clientFlags(powerFlags()...), Action: asking(setPower(nil))},
			powerSimulateCommand(),
		},
	}
}

func powerFlags() []cli.Flag {
	d := power.Defaults
	return []cli.Flag{
		&cli.StringFlag{Name: "idle", Usage: "keep slots awake for this `TIME` after the load has left them, which is " + brief(d.Idle) + " at first"},
		&cli.StringFlag{Name: "reserve", Usage: "keep at least `N` free slots awake, which is " + strconv.Itoa(d.Reserve) + " at first"},
		&cli.StringFlag{Name: "forecast", Usage: "keep more awake when the history expects work: `on` or off"},
		&cli.StringFlag{Name: "wake-time", Usage: "a machine takes this `TIME` to wake, which is " + brief(d.WakeTime) + " at first"},
		&cli.StringFlag{Name: "prefer", Usage: "keep this `KIND` awake first: servers, boards, or auto for the one with the cheapest slots"},
		&cli.StringFlag{Name: "protect", Usage: "let nothing sleep in these `HOURS`, such as \"mon-fri 08:00-18:00\", or off"},
		&cli.StringFlag{Name: "zone", Usage: "the time `ZONE` of those hours and of the history, such as Europe/Paris"},
	}
}

// brief writes a duration without the zeros at its end.
func brief(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

// fromZero parses a count that may be zero.
func fromZero(text string) (int, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 31)
	if err != nil {
		return 0, fault.New(fault.Invalid, "expected a whole number of 0 or more, found %.32q", text)
	}
	return int(n), nil
}

// given is parsed for a flag whose absence differs from any value.
func given[T any](c *cli.Context, name string, parse func(string) (T, error)) (*T, error) {
	if value, err := parsed(c, name, parse); c.IsSet(name) {
		return &value, err
	}
	return nil, nil
}

// powerChange reads powerFlags.
func powerChange(c *cli.Context) (*pb.PowerSettings, error) {
	nanoseconds := func(text string) (int64, error) {
		d, err := config.ParseDuration(text)
		return int64(d), err
	}
	change := &pb.PowerSettings{}
	var errs [7]error
	change.Idle, errs[0] = given(c, "idle", nanoseconds)
	change.WakeTime, errs[1] = given(c, "wake-time", nanoseconds)
	change.Reserve, errs[2] = given(c, "reserve", func(text string) (int32, error) {
		n, err := fromZero(text)
		return int32(n), err
	})
	change.Forecast, errs[3] = given(c, "forecast", func(text string) (bool, error) {
		if !strings.EqualFold(text, "on") && !strings.EqualFold(text, "off") {
			return false, fault.New(fault.Invalid, "expected on or off, found %.32q", text)
		}
		return strings.EqualFold(text, "on"), nil
	})
	change.Prefer, errs[4] = given(c, "prefer", func(text string) (string, error) { return strings.ToLower(text), nil })
	change.Protect, errs[5] = given(c, "protect", func(text string) (string, error) {
		if strings.EqualFold(text, "off") {
			return "", nil
		}
		_, err := power.ParseHours(text)
		return text, err
	})
	change.Zone, errs[6] = given(c, "zone", func(text string) (string, error) { return text, nil })
	return change, cmp.Or(errs[:]...)
}

// describePower gives the settings in the words of their flags.
func describePower(s *pb.PowerSettings) string {
	word := map[bool]string{true: "on", false: "off"}
	return fmt.Sprintf("Power management is %s: idle %s, reserve %d, forecast %s, wake-time %s, prefer %s, protect %s, zone %s.",
		word[s.GetOn()], brief(time.Duration(s.GetIdle())), s.GetReserve(), word[s.GetForecast()], brief(time.Duration(s.GetWakeTime())),
		s.GetPrefer(), wording.ShellWord(cmp.Or(s.GetProtect(), "off")), cmp.Or(s.GetZone(), "the leader's"))
}

func setPower(on *bool) gridAction {
	return func(ctx context.Context, c *cli.Context, grid *access.Grid) error {
		change, err := powerChange(c)
		if err != nil {
			return err
		}
		change.On = on
		settings, err := grid.SetPower(ctx, change)
		if err != nil {
			return err
		}
		next := "See which SeDs can sleep with: coppice power status"
		if !settings.GetOn() {
			next = "Turn it on with: coppice power on"
		}
		return confirm(c, view.PowerSettingsOf(settings), "%s\n%s", describePower(settings), next)
	}
}
