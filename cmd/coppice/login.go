package main

import (
	"context"
	"os"
	"os/user"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/textfile"
	pb "github.com/coppice-grid/coppice/proto"
)

func loginCommand() *cli.Command {
	return &cli.Command{
		Name: "login", Usage: "trade a token for a client file", ArgsUsage: "TOKEN",
		Description: "With - as the TOKEN, it is read from standard input.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "config", Usage: "write to `FILE` (default: $COPPICE_CONFIG, else your own)"},
			&cli.StringFlag{Name: "name", Usage: "your `NAME` in the grid, unless the token has one (default: your account's)"},
		},
		Action: login,
	}
}

// ownClientFile is where this user's commands look first.
func ownClientFile() (string, error) {
	if path := os.Getenv("COPPICE_CONFIG"); path != "" {
		return path, nil
	}
	return config.UserClientFile()
}

const maxToken = 1 << 20

func login(c *cli.Context) error {
	text, err := textArgument(c, 0, maxToken, "give only the token")
	if err != nil {
		return err
	}
	token, err := identity.ParseToken(string(text))
	if err != nil {
		return err
	}
	path := c.String("config")
	if path == "" {
		if path, err = ownClientFile(); err != nil {
			return err
		}
	}
	request := &pb.JoinRequest{Name: c.String("name")}
	if request.Name == "" {
		request.Name, request.NameIsDefault = "user", true
		if account, err := user.Current(); err == nil {
			request.Name = config.CleanName(account.Username)
		}
	}
	key, err := identity.NewKey()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.Context, requestTimeout)
	defer cancel()
	creds, masters, err := access.Join(ctx, token, key, request)
	if err != nil {
		return err
	}
	// The file may hold the only key of another identity, such as a grid's admin.
	if old, _ := os.ReadFile(path); len(old) > 0 {
		kept := path + time.Now().Format(".20060102-150405.000")
		if err := textfile.WriteAtomic(kept, old, 0o600); err != nil {
			return err
		}
		tell(c, "The earlier file is kept as %s.", kept)
	}
	if err := access.Save(path, creds, masters); err != nil {
		return err
	}
	tell(c, "You are the %s %s of grid %s. Your client file is %s.", creds.Role, creds.Name, creds.Grid().Grid(), path)
	return nil
}
