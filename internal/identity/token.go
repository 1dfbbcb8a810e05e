package identity

import (
	"encoding/base32"
	"encoding/binary"
	"hash/crc32"
	"strconv"
	"strings"
	"unicode"

	"github.com/coppice-grid/coppice/internal/fault"
)

const (
	tokenPrefix  = "coppice"
	tokenVersion = 1
	secretSize   = 16
)

// Base 32 gives only letters and digits, which no shell or file format treats specially.
var tokenEncoding = base32.StdEncoding.WithPadding(base32.NoPadding)

// Token lets a peer find a grid, recognise it and ask it for a certificate.
type Token struct {
	Grid    Fingerprint
	Secret  [secretSize]byte
	Masters []string
}

// Encode returns "coppice1_", then in base 32: the fingerprint, the secret, the masters' addresses
// between commas, and a CRC-32 of all three.
func (t Token) Encode() string {
	body := append(t.Grid[:], t.Secret[:]...)
	body = append(body, strings.Join(t.Masters, ",")...)
	body = binary.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body))
	return tokenPrefix + strconv.Itoa(tokenVersion) + "_" + strings.ToLower(tokenEncoding.EncodeToString(body))
}

// Tidy takes from a secret whatever case, white space, invisible marks or quotes it picked up when it was copied.
func Tidy(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Cf, unicode.Quotation_Mark) || r == '`' {
			return -1
		}
		return unicode.ToLower(r)
	}, text)
}

// ParseToken reads a token, however it was copied.
func ParseToken(text string) (Token, error) {
	const next = "an admin makes one with: coppice token create --role ROLE"
	head, encoded, _ := strings.Cut(Tidy(text), "_")
	digits, isToken := strings.CutPrefix(head, tokenPrefix)
	version, err := strconv.Atoi(digits)
	if !isToken || err != nil || version < 1 {
		return Token{}, fault.New(fault.Invalid, "that is not a join token, which starts with %s%d_; %s", tokenPrefix, tokenVersion, next)
	}
	if version > tokenVersion {
		return Token{}, fault.NewerFormat("the token", version, tokenVersion)
	}
	var t Token
	body, err := tokenEncoding.DecodeString(strings.ToUpper(encoded))
	end := len(body) - crc32.Size
	if err != nil || end <= len(t.Grid)+len(t.Secret) || binary.BigEndian.Uint32(body[end:]) != crc32.ChecksumIEEE(body[:end]) {
		return Token{}, fault.New(fault.Invalid, "the token is cut short or mistyped; copy all of it again, or %s", next)
	}
	n := copy(t.Grid[:], body)
	n += copy(t.Secret[:], body[n:])
	t.Masters = strings.Split(string(body[n:end]), ",")
	return t, nil
}
