package cli

import (
	"net"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Words completes a flag that has only those values.
func Words(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
}

// complete goes by what a flag's help calls its value, unless the flag has a completion already.
func complete(cmd *cobra.Command, flag *pflag.Flag) {
	var offer cobra.CompletionFunc
	switch name, _ := pflag.UnquoteUsage(flag); strings.ToLower(name) {
	case "file", "path":
		offer = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
	case "directory":
		offer = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	case "interface", "iface":
		offer = interfaces
	}
	if _, has := cmd.GetFlagCompletionFunc(flag.Name); offer != nil && !has {
		cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag.Name, offer))
	}
}

func interfaces(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
	all, _ := net.Interfaces() // Then there is nothing to offer.
	for _, i := range all {
		names = append(names, i.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
