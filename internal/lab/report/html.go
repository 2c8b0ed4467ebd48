package report

import (
	"bytes"
	_ "embed"
	"encoding/base64"
	"html/template"
)

//go:embed page.html
var pageSource string

// The page carries its plots and data as data URLs, so that it can be mailed as one file.
func dataURL(mediaType string, content []byte) template.URL {
	return template.URL("data:" + mediaType + ";base64," + base64.StdEncoding.EncodeToString(content))
}

func (d document) html(jsonText, csvText []byte) ([]byte, error) {
	page, err := template.New("page").Funcs(template.FuncMap{"dataURL": dataURL}).Parse(pageSource)
	if err != nil {
		return nil, err
	}
	var b bytes.Buffer
	err = page.Execute(&b, map[string]any{"Doc": d, "JSON": jsonText, "CSV": csvText})
	return b.Bytes(), err
}
