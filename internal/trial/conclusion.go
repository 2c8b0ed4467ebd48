package trial

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// A Conclusion is the verdict in plain words.
type Conclusion struct {
	// Verdict is worse if any rival beats the candidate, and better if it beats one and loses to none.
	Verdict  Verdict  `json:"verdict"`
	Headline string   `json:"headline"`
	Findings []string `json:"findings"`
	// Advice introduces Command. Both are empty if no connection has taken part, or if the trial
	// leaves out what they have now.
	Advice  string `json:"advice"`
	Command string `json:"command"`
}

// A match is all the comparisons with one rival.
type match struct {
	arm     int
	name    string
	overall [metricCount]Comparison
	byGroup []Comparison
	harm    *Harm
}

func matchesOf(r Result, harm *Harm) []match {
	matches := make([]match, len(r.Arms)-1)
	for _, c := range r.Comparisons {
		m := &matches[c.Arm-1]
		m.arm, m.name, m.harm = c.Arm, r.Arms[c.Arm].Name, harm
		if c.Group == Overall {
			m.overall[slices.Index(Metrics[:], c.Metric)] = c
		} else {
			m.byGroup = append(m.byGroup, c)
		}
	}
	return matches
}

// verdict never favours an arm that did harm, however fast it was.
func (m match) verdict() Verdict {
	switch v, h := m.byMetrics(), m.harm; {
	case h == nil:
		return v
	case h.Arm == 0 && h.Other == m.arm:
		return Worse
	case h.Arm == m.arm && h.Other == 0:
		return Better
	case h.Arm == 0 && v == Better, h.Arm == m.arm && v == Worse:
		return Undecided
	default:
		return v
	}
}

// byMetrics goes by goodput. Where that is the same, the other metrics decide if they agree.
func (m match) byMetrics() Verdict {
	if v := m.overall[goodput].Verdict; v != Same {
		return v
	}
	switch wins, losses := m.others(Better), m.others(Worse); {
	case wins != "" && losses == "":
		return Better
	case losses != "" && wins == "":
		return Worse
	}
	return Same
}

// others lists the metrics besides goodput that have a verdict.
func (m match) others(v Verdict) string {
	var parts []string
	for _, c := range m.overall[goodput+1:] {
		if c.Verdict == v {
			parts = append(parts, fmt.Sprintf("%s times the %s", c.RatioText(), c.Metric.Noun()))
		}
	}
	return list(parts)
}

func (m match) finding(p Plan) string {
	lead := m.overall[goodput]
	text := fmt.Sprintf("Against %s: %s. ", m.name, m.verdict())
	if m.verdict() != m.byMetrics() {
		text = fmt.Sprintf("Against %s: %s, as %s did harm. ", m.name, m.verdict(), p.Name(m.harm.Arm))
	}
	if lead.Ratio == nil {
		return text + "The two have not yet had transfers that can be compared."
	}
	text += fmt.Sprintf("%s has %s times the goodput (%s).", p.Name(0), Digits(*lead.Ratio), lead.Interval())
	if wins := m.others(Better); wins != "" {
		text += " In its favour, it has " + wins + "."
	}
	if losses := m.others(Worse); losses != "" {
		text += " As a drawback, it has " + losses + "."
	}
	for _, v := range []Verdict{Better, Worse} {
		var exceptions []string
		for _, c := range m.byGroup {
			if c.Metric == Goodput && c.Verdict == v && v != lead.Verdict {
				exceptions = append(exceptions, c.String())
			}
		}
		if exceptions != nil {
			text += fmt.Sprintf(" Its goodput is %s for %s.", v, list(exceptions))
		}
	}
	if lead.Verdict == Undecided && m.verdict() == m.byMetrics() {
		text += fmt.Sprintf(" Deciding would take about %s more.", Roughly(lead.MoreSeconds))
	}
	if lead.tooFewBlocks && p.Design == ByConnection {
		text += " There were few connections, or a few carried nearly all of the data; if that is usual, try --by time."
	}
	return text
}

func conclude(p Plan, r Result, harm *Harm) Conclusion {
	if r.Connections == 0 {
		return Conclusion{Verdict: Undecided, Headline: "Undecided: no connection has taken part.", Findings: []string{noConnections(p, r)}}
	}
	var c Conclusion
	names := map[Verdict][]string{}
	winner, lowest := 0, 0.0
	for _, m := range matchesOf(r, harm) {
		names[m.verdict()] = append(names[m.verdict()], m.name)
		c.Findings = append(c.Findings, m.finding(p))
		if ratio := cmp.Or(m.overall[goodput].Ratio, new(1.0)); m.verdict() == Worse && (winner == 0 || *ratio < lowest) {
			winner, lowest = m.arm, *ratio
		}
	}
	if sentOnlyRequests(r) {
		c.Findings = append(c.Findings, "These connections sent less than a segment at a time. If the data flows the other way, run the trial where the data comes from. "+checkSelector)
	}
	candidate := p.Name(0)
	var advice string
	switch {
	case winner != 0:
		c.Verdict, advice = Worse, "To use "+p.Name(winner)+" for this traffic"
		c.Headline = fmt.Sprintf("%s is better than %s here.", p.Name(winner), candidate)
	case names[Better] != nil:
		c.Verdict, advice = Better, "To use "+candidate+" for this traffic"
		c.Headline = fmt.Sprintf("%s is better than %s here", candidate, list(names[Better]))
		if names[Same] != nil {
			c.Headline += ", and as good as " + list(names[Same])
		}
		if names[Undecided] != nil {
			c.Headline += "; against " + list(names[Undecided]) + " it is undecided"
		}
		c.Headline += "."
	case names[Undecided] == nil:
		c.Verdict, advice = Same, "There is no reason to switch. To use "+candidate+" all the same"
		c.Headline = fmt.Sprintf("There is no winner here: %s has the same goodput as %s.", candidate, list(names[Same]))
	default:
		c.Verdict, advice = Undecided, "There is no reason to switch yet. To use "+candidate+" all the same"
		c.Headline = fmt.Sprintf("Undecided: the data do not tell %s from %s.", candidate, list(names[Undecided]))
	}
	if r.Untested == nil {
		c.advise(p, winner, advice)
	} else {
		c.Headline = Omission(r.Untested) + " " + c.Headline
		c.Findings = append(c.Findings, "To learn whether to switch, run it again with "+list(r.Untested)+" in --against.")
	}
	return c
}

// sentOnlyRequests reports less than a segment in each transfer, as a client of downloads sends.
func sentOnlyRequests(r Result) bool {
	const segmentBytes = 1448
	var sentBytes, transfers float64
	for _, arm := range r.Arms {
		sentBytes += float64(arm.Bytes)
		transfers += float64(arm.Transfers)
	}
	return sentBytes < segmentBytes*max(transfers, 1)
}

const checkSelector = "Check the selector: --sport is this host's port, and --dport the peer's."

func noConnections(p Plan, r Result) string {
	text := checkSelector
	if r.Unmeasurable > 0 {
		return "The matching connections were left out, as " + callbacksLost + "."
	}
	if r.LeftOut > 0 {
		return "The matching connections had their algorithm chosen by the application or by a locked route. A choice from before a detach counts as the application's."
	}
	if p.Design == ByConnection {
		text += " Connections that were already open take part only with --existing or --by time."
	}
	return text
}

func list(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}
