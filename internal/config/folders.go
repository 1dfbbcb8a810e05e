package config

import (
	"errors"
	"path"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/coppice-grid/coppice/internal/yamlfile"
)

// GridPath returns the clean form of the grid's name for a file or folder.
func GridPath(name string) (string, error) {
	clean := path.Clean(filepath.ToSlash(name))
	if clean == "." || clean == ".." || strings.HasPrefix(clean, "../") || !utf8.ValidString(clean) || strings.ContainsRune(clean, 0) {
		return "", expected("a path in UTF-8 that is absolute or starts with a folder's name", name)
	}
	return clean, nil
}

// AddFolder adds a local folder under a name, or else under its absolute path. A relative one lies in base.
func AddFolder(folders map[string]string, base, name, local string) error {
	if local == "" {
		return errors.New("the folder " + show(name) + " has no path; give NAME=PATH")
	}
	local, err := expandHome(local)
	if err != nil {
		return err
	}
	if !filepath.IsAbs(local) {
		local = filepath.Join(base, local)
	}
	if local, err = filepath.Abs(local); err != nil {
		return err
	}
	if name == "" {
		name = local
	}
	if name, err = GridPath(name); err != nil {
		return err
	}
	if known, twice := folders[name]; twice && known != local {
		return errors.New("two folders are named " + show(name) + "; rename one")
	}
	folders[name] = local
	return nil
}

// addFolderText reads PATH or NAME=PATH. The first = ends the name, so =PATH is for a path that has one.
func addFolderText(folders map[string]string, base, text string) error {
	name, local, named := strings.Cut(strings.TrimSpace(text), "=")
	if !named {
		if name, local = "", name; local == "" {
			return nil
		}
	}
	return AddFolder(folders, base, strings.TrimSpace(name), strings.TrimSpace(local))
}

func parseFolders(s string) (map[string]string, error) { return splitFolders("", s) }

func splitFolders(base, s string) (map[string]string, error) {
	texts, err := splitUnquoted(s)
	if err != nil {
		return nil, err
	}
	folders := make(map[string]string)
	for _, text := range texts {
		if err := addFolderText(folders, base, text); err != nil {
			return nil, err
		}
	}
	return folders, nil
}

// splitUnquoted splits at the commas that are outside double quotes, and drops the quotes. Within
// them, two stand for one. A backslash escapes nothing, since paths on Windows are full of them.
func splitUnquoted(s string) (items []string, err error) {
	var item []byte
	quoted := false
	for i := 0; i < len(s); i++ {
		switch {
		case quoted && strings.HasPrefix(s[i:], `""`):
			item, i = append(item, '"'), i+1
		case s[i] == '"':
			quoted = !quoted
		case s[i] == ',' && !quoted:
			items, item = append(items, string(item)), nil
		default:
			item = append(item, s[i])
		}
	}
	if quoted {
		return nil, errors.New("a double quote in " + show(s) + " is not closed; close it, and write one that is part of a path twice, within quotes")
	}
	return append(items, string(item)), nil
}

// readFolders takes a flag's text, a list of folders, or a mapping from their names to their paths.
func readFolders(parent yamlfile.Entry) (folders map[string]string, err error) {
	base, items := filepath.Dir(parent.File), parent.Elements()
	mapping := parent.IsMapping()
	if mapping {
		items, err = parent.Entries()
	} else if !parent.IsList() {
		text, err := parent.Text()
		if err != nil {
			return nil, err
		}
		folders, err = splitFolders(base, text)
		return folders, parent.Blame(err)
	}
	if err != nil {
		return nil, err
	}
	folders = make(map[string]string)
	for _, item := range items {
		text, err := item.Scalar()
		if err == nil && mapping {
			err = AddFolder(folders, base, item.Key, text)
		} else if err == nil {
			err = addFolderText(folders, base, text)
		}
		if parent.Line = item.Line; err != nil {
			return nil, parent.Blame(err)
		}
	}
	return folders, nil
}
