package stamp

import "strings"

// A halfDay is what a twelve-hour clock says beside the time.
type halfDay uint8

const (
	noHalf halfDay = iota
	morning
	afternoon
)

// meridiems holds the words for morning and afternoon. Windows writes them in
// the code page of its locale.
var meridiems = [...][2]string{
	{"AM", "PM"}, {"am", "pm"}, {"a.m.", "p.m."}, {"a. m.", "p. m."},
	{"오전", "오후"}, {"\xbf\xc0\xc0\xfc", "\xbf\xc0\xc8\xc4"}, // Korean; code page 949
	{"上午", "下午"}, {"\xc9\xcf\xce\xe7", "\xcf\xc2\xce\xe7"}, // Chinese; 936
	{"\xa4\x57\xa4\xc8", "\xa4\x55\xa4\xc8"},               // 950
	{"午前", "午後"}, {"\x8c\xdf\x91\x4f", "\x8c\xdf\x8c\xe3"}, // Japanese; 932
	{"πμ", "μμ"}, {"\xf0\xec", "\xec\xec"}, // Greek; 1253
}

func meridiem(s string) (halfDay, string) {
	word := strings.TrimPrefix(strings.TrimPrefix(s, " "), "\u202f")
	if word == "" || word[0] < 0x80 && word[0]|0x20 != 'a' && word[0]|0x20 != 'p' {
		return noHalf, s
	}
	for _, pair := range &meridiems {
		for i, name := range pair {
			// A host called "pm-1" may follow a syslog time.
			rest, ok := strings.CutPrefix(word, name)
			endsWord := rest == "" || rest[0] == ' ' || rest[0] == '\t'
			if ok && (endsWord || name[0] >= 0x80) {
				return morning + halfDay(i), rest
			}
		}
	}
	return noHalf, s
}
