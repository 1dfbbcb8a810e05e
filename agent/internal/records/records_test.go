package records

import (
	"slices"
	"testing"
)

func TestStoredCredentialsKeepTheirMeaning(t *testing.T) {
	state := New()
	state.Grid = &Grid{Stores: []string{"s3://key:old@bucket"}}
	if state.Apply(golden(t, "stores-entry-1.hex", &Command{})); !slices.Equal(state.Grid.Stores, []string{"s3://key:new@bucket"}) {
		t.Errorf("the stores are %q", state.Grid.Stores)
	}
}
