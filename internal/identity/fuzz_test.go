package identity

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
)

// The input serves both as a token and as the addresses in one, since no guess passes the checksum.
func FuzzToken(f *testing.F) {
	f.Add("a:1,[::1]:2")
	f.Add(Token{Masters: []string{"a:1"}}.Encode())
	f.Fuzz(func(t *testing.T, text string) {
		token, err := ParseToken(text)
		if err != nil && !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.Incompatible) {
			t.Fatal(err)
		} else if err != nil {
			token.Masters = strings.Split("m"+text, ",")
			copy(token.Secret[:], text)
		}
		encoded := token.Encode()
		if back, err := ParseToken("“" + strings.ToUpper(encoded) + "”\r\n"); err != nil || !reflect.DeepEqual(back, token) {
			t.Fatalf("%+v is read back as %+v, %v", token, back, err)
		}
		cut := encoded[:len(encoded)-1-len(text)%16]
		if _, err := ParseToken(cut); err == nil || strings.Contains(err.Error(), cut) {
			t.Fatalf("a token that is cut short gives %v", err)
		}
	})
}
