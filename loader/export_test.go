package loader

// BuiltInObject is the ELF file of the algorithm.
var BuiltInObject = _AlgorithmBytes

// CanIterate says whether the census is exact on this host.
var CanIterate = canIterate

// WriteRecord stands in for another version's attach.
func WriteRecord(opts Options, document any) error { return opts.pins().writeJSON(recordPin, document) }
