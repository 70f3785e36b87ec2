package datapath

//go:generate go tool -modfile=../tools/go.mod bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel -type action -type action_flag -type action_kind -type account -type check -type check_kind -type drop_reason -type filter -type filter_need -type lane -type limit -type loop_flag -type losses -type name_kind -type path -type pattern -type pool -type punt -type punt_kind -type punt_queue -type screen -type screen_key -type volume_part -type watch bpf ../bpf/upf.c -- -O2 -mcpu=v3 -Wall -Werror -idirafter /usr/include/x86_64-linux-gnu -idirafter /usr/include/aarch64-linux-gnu
