//! Linux 6.1, which cannot tell that a page is pinned, and has soft-dirty bits but no idle bitmap.

use crate::support::{Run, alone, c_program};
use crate::{program, set_up_guest, workload};

#[test]
#[ignore = "needs scripts/test-guest"]
fn direct_transfers_arrive_or_stop_the_program_before_a_byte_is_lost() {
    set_up_guest("mke2fs /dev/nvme0n1; mkdir /disk; mount -t ext4 /dev/nvme0n1 /disk");
    for (program, status) in [("direct_read", 0), ("aio_read", 125)] {
        let command = ["env", "UPAGER_TEST_SCRATCH=/disk", &c_program(program)];
        alone(&command).succeeded();
        let run = Run::new("--frames 8", &command).outcome();
        run.exited_with(status).said("O_DIRECT, whose pins upager cannot see");
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn io_uring_is_refused_as_if_the_kernel_lacked_it() {
    let command = [c_program("uring_buffers")];
    alone(&command).succeeded();
    Run::new("--frames 8", &command).outcome().exited_with(77).said("lacks io_uring");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn soft_dirty_loses_no_byte() {
    let command = workload("zipf --pages 100 --passes 6 --fill --write --threads 2");
    let run = Run::new("--frames 48 --sampler soft-dirty --interval 1ms", &command).success();
    assert!(run.count("refaults") > 0 && run.count("sampler_hits") > 0, "{}", *run);
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn every_byte_of_the_model_is_right() {
    for (seed, policy) in [(3, "clock"), (4, "fifo"), (5, "clock")] {
        let flags = format!("--frames 48 --policy {policy}");
        let run = Run::new(&flags, &program("model", &format!("{seed} 100"))).success();
        assert!(run.count("refaults") > 0, "{}", *run);
    }
}
