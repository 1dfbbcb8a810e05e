package s3

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/coppice-grid/coppice/internal/fault"
)

// explain gives the library's error a kind and a next step. It keeps only the cause's text: a
// server may echo anything, and a network timeout must not pass for the caller's own deadline.
func (s *store) explain(key string, err error) error {
	if err == nil {
		return nil
	}
	response := minio.ToErrorResponse(err)
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	cause := strings.TrimSuffix(strings.Join(strings.Fields(s.withoutSecret(err.Error())), " "), ".")

	switch response.Code {
	case minio.NoSuchBucket:
		return fault.New(fault.Invalid, "%s has no bucket %q; create the bucket, or correct the store URL", s.endpoint, s.bucket)
	case "InvalidAccessKeyId", "XAdminUserNotFound", "SignatureDoesNotMatch":
		return fault.New(fault.Denied, "%s refused the credentials (%s); check the access key and the secret", s, response.Code)
	case "RequestTimeTooSkewed":
		return fault.New(fault.Denied, "%s refused the request's time; set the clocks of this machine and the server", s)
	case "AuthorizationHeaderMalformed", "InvalidRegion", "PermanentRedirect":
		return fault.New(fault.Invalid, "%s refused the region %s: %s; correct the region and the endpoint in the store URL", s, s.region, cause)
	case "ExistingObjectIsDirectory", "ObjectParentIsFile", "XMinioParentIsObject", "XMinioObjectExistsAsDirectory":
		return fault.New(fault.Invalid, "%s cannot hold key %s, since one name would be both an object and a folder; choose another key", s, key)
	}
	if errors.Is(err, http.ErrSchemeMismatch) {
		return fault.New(fault.Unavailable, "%s does not speak HTTPS; give its endpoint with http://, or turn TLS on in the S3 server", s)
	}
	if response.StatusCode == http.StatusForbidden || response.StatusCode == http.StatusUnauthorized {
		return fault.New(fault.Denied, "%s denied access: %s; give credentials that may read, write, list and delete there, and check their quota", s, cause)
	}
	return fault.New(fault.Unavailable, "%s is unavailable: %s; check that the S3 server is running, reachable and not full", s, cause)
}

func (s *store) withoutSecret(text string) string {
	if s.secret == "" {
		return text
	}
	return strings.ReplaceAll(text, s.secret, "xxxxx")
}
