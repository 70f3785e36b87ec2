// The programs of `upf trace` and `upf capture`. They are an object of their own, which is loaded
// on first use, so the UPF's programs have no instruction for either. See docs/packets.md.
#include "trace.h" // first, since it changes what the stages call

#include "capture.h"

// Never attached. The agent runs it on one frame, which enters as the agent's own do.
SEC("xdp.frags") int hopon_trace(struct xdp_md *ctx)
{
	begin_outcome(&notes.outcome);
	return end_outcome(&notes.outcome, receive_on_loop(ctx));
}

// Takes the place of a port's program while a capture runs.
SEC("xdp.frags") int hopon_capture(struct xdp_md *ctx)
{
	return capture(ctx);
}

// Puts the types that no map mentions into BTF, from which the Go ones are generated.
const struct {
	enum capture_limit capture_limit;
} *observed_types;

char _license[] SEC("license") = "Dual BSD/GPL";
