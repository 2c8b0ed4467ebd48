package loader

// BuiltInObject is the ELF file of the algorithm.
var BuiltInObject = _AlgorithmBytes

// WriteRecord stands in for another version's attach.
func WriteRecord(opts Options, document any) error { return opts.pins().writeJSON(recordPin, document) }
