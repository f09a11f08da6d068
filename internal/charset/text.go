package charset

import "strings"

// Text returns a small file as UTF-8, without a byte-order mark, however it was
// saved. What cannot be decoded is left for the caller's parser to refuse.
func Text(raw []byte) string {
	text := string(raw)
	if wide := Wide(text); wide != nil {
		if decoded, err := wide.NewDecoder().String(text); err == nil {
			text = decoded
		}
	}
	return strings.TrimPrefix(text, "\ufeff")
}
