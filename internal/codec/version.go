package codec

// Version is that of the journal's entries. Raise it with any change to what a Code method
// visits, and keep reading the old form: see Since.
const Version = 2
