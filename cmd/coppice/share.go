package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func shareCommand() *cli.Command {
	return &cli.Command{
		Name: "share", Usage: "show what each user has of the grid", Flags: clientFlags(), Action: asking(showShares),
		Description: "A user's share is the largest part that they hold of any resource. Busy users get shares in proportion\n" +
			"to their weights, after those of a higher priority. An admin changes both with: coppice user set",
	}
}

func describeShare(s *pb.Share) string {
	if s.GetDominant() == "" {
		return "0%"
	}
	return fmt.Sprintf("%.0f%% of %s", 100*s.GetDominantShare(), s.GetDominant())
}

func showShares(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	found, err := grid.Shares(ctx)
	if err != nil {
		return err
	}
	users, rows := make([]view.Share, len(found)), [][]any{{"NAME", "WEIGHT", "PRIORITY", "SHARE", "RUNNING", "QUEUED", "STORED", "QUOTAS"}}
	for i, s := range found {
		users[i] = view.ShareOf(s)
		terms, stored := users[i].Terms, "-"
		if s.Stored != nil {
			stored = humanize.IBytes(s.GetStored())
		}
		rows = append(rows, []any{s.GetName(), terms.Weight, terms.Priority, describeShare(s), s.GetRunning(), s.GetQueued(), stored, terms.Quotas()})
	}
	if c.Bool("json") {
		return printJSON(c, map[string]any{"users": users})
	}
	return printTable(c.App.Writer, rows)
}

// rivalry says how a user stands beside the others who hold most, or is empty if no other holds anything.
func rivalry(shares []*pb.Share, user string) string {
	const shown = 3
	describe := func(s *pb.Share) string {
		text := fmt.Sprintf("%s has %s with weight %v", s.GetName(), describeShare(s), s.GetTerms().GetWeight())
		if priority := s.GetTerms().GetPriority(); priority != 0 {
			text += fmt.Sprint(" and priority ", priority)
		}
		return text
	}
	own := slices.IndexFunc(shares, func(s *pb.Share) bool { return s.GetName() == user })
	others := slices.DeleteFunc(slices.Clone(shares), func(s *pb.Share) bool { return s.GetName() == user || s.GetDominantShare() == 0 })
	if own < 0 || len(others) == 0 {
		return ""
	}
	slices.SortStableFunc(others, func(a, b *pb.Share) int { return cmp.Compare(b.GetDominantShare(), a.GetDominantShare()) })
	parts := []string{describe(shares[own])}
	for _, s := range others[:min(len(others), shown)] {
		parts = append(parts, describe(s))
	}
	return "Now " + strings.Join(parts, "; ") + "."
}
