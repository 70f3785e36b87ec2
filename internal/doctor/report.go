package doctor

import (
	"fmt"
	"regexp"
	"strings"
)

const (
	severityFatal   = "fatal"   // the UPF does not start
	severityError   = "error"   // it starts, and traffic is lost
	severityWarning = "warning" // it works, though slowly or not as may be meant
)

// A Report names the checks that were made, and what they found.
type Report struct {
	Running  bool      `json:"running"`
	Checks   []string  `json:"checks"`
	Findings []Finding `json:"findings"`
}

// A Finding is one fault. It has a remedy, advice, or both.
type Finding struct {
	Check    string `json:"check"`
	Severity string `json:"severity"`
	Cause    string `json:"cause"`
	// Remedy is a line for this host's shell.
	Remedy string `json:"remedy,omitempty"`
	Advice string `json:"advice,omitempty"`
}

// mend adds a command to the remedy.
func (f *Finding) mend(words ...any) *Finding {
	if f.Remedy != "" {
		f.Remedy += " && "
	}
	f.Remedy += command(words...)
	return f
}

func (f *Finding) advise(format string, args ...any) { f.Advice = fmt.Sprintf(format, args...) }

// cure is remedy and advice in one line.
func (f *Finding) cure() string {
	if f.Remedy == "" {
		return f.Advice
	}
	return strings.TrimSuffix("`"+f.Remedy+"`, "+f.Advice, ", ")
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// command quotes each word that a shell would read as anything else.
func command(words ...any) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = fmt.Sprint(word)
		if !plainWord.MatchString(quoted[i]) {
			quoted[i] = "'" + strings.ReplaceAll(quoted[i], "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

// Faults counts the findings that are more than warnings.
func (r *Report) Faults() (n int) {
	for _, f := range r.Findings {
		if f.Severity != severityWarning {
			n++
		}
	}
	return n
}

func (r *Report) String() string {
	var text strings.Builder
	line := func(label, check, words string) {
		if words != "" || check != "" {
			text.WriteString(strings.TrimRight(fmt.Sprintf("%-8s%-13s%s", label, check, words), " ") + "\n")
		}
	}
	for _, check := range r.Checks {
		before := text.Len()
		for _, f := range r.Findings {
			if f.Check == check {
				line(f.Severity, check, f.Cause)
				if f.Remedy != "" {
					line("", "", "$ "+f.Remedy)
				}
				line("", "", f.Advice)
			}
		}
		if text.Len() == before {
			line("ok", check, "")
		}
	}
	return text.String()
}
