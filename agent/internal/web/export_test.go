package web

// Route is an entry of the table, as the tests outside the package see it.
type Route struct {
	Pattern, Query string
	Public         bool
}

func Routes() (routes []Route) {
	for _, r := range new(Server).table() {
		routes = append(routes, Route{r.pattern, r.query, r.open == toAnyone})
	}
	return routes
}

const (
	UserBurst, StrangerBurst = userBurst, strangerBurst
	MaxUnderWay, MaxBulky    = maxUnderWay, maxBulky
	MaxConnections           = maxConnections
)

var CallFields, UploadFields = callFields, uploadFields
