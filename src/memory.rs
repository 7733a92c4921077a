//! Asks before taking much memory. A failed allocation aborts the process, and one that the system
//! grants but cannot honour gets it killed.

use std::fmt::Display;
use std::fs::read_to_string;
use std::mem::MaybeUninit;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::{Error, Result};

/// Requests are looked into once they add up to this, and a few times as much is left for them.
const SMALL: usize = 1 << 24;
/// About how many values a step of a fit may take for each of its rows, and for each column.
pub(crate) const TABLES: usize = 16;

/// The bytes that have been asked for since the last look.
static UNCHECKED: AtomicUsize = AtomicUsize::new(0);

pub(crate) const SMALLER_MODEL: &str = "end the path sooner with max_features or a larger \
    lambda_min_ratio, use fewer folds, or set convexity to false";

/// Refuses unless there is room for a step that keeps several values for each of some rows or columns.
///
/// Each step that can keep such tables begins with this. So what they take together need not be known.
pub(crate) fn require_room_for_tables(length: usize) -> Result<()> {
    let advice = "use fewer folds or threads, or allow more memory";
    require_room(TABLES.saturating_mul(length), "the next step of the fit", advice)
}

/// Refuses unless there is room for so many more doubles.
pub(crate) fn require_room(doubles: usize, what: impl Display, advice: &'static str) -> Result<()> {
    let bytes = doubles.saturating_mul(8);
    if has_room(bytes) {
        return Ok(());
    }
    Err(Error::Memory { what: what.to_string(), bytes, advice })
}

/// Asks for new memory to be on huge pages, as NumPy does for its large arrays. With small ones, the faults
/// took half of the time of a search on a million rows (linear-sensors).
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(crate) fn prefer_huge_pages(room: &mut [MaybeUninit<f64>]) {
    const HUGE_PAGE: usize = 2 << 20;
    let before = room.as_ptr().addr().wrapping_neg() % HUGE_PAGE / size_of::<f64>();
    let rest = room.get_mut(before..).unwrap_or_default();
    let bytes = size_of_val(rest) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        // SAFETY: these pages lie within `room`, and the advice changes none of their contents. If it is
        // refused, they stay small.
        unsafe { libc::madvise(rest.as_mut_ptr().cast(), bytes, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn prefer_huge_pages(_: &mut [MaybeUninit<f64>]) {}

/// Refuses unless the Hessian of so many features could be taken and factored anew.
pub(crate) fn require_room_for(features: usize) -> Result<()> {
    if has_room(model_bytes(features)) { Ok(()) } else { Err(model_too_large(features)) }
}

pub(crate) fn model_too_large(features: usize) -> Error {
    let (what, bytes) = (format!("a model of {features} features"), model_bytes(features));
    Error::Memory { what, bytes, advice: SMALLER_MODEL }
}

fn model_bytes(features: usize) -> usize {
    features.saturating_mul(features).saturating_mul(3 * 8)
}

pub(crate) fn has_room(bytes: usize) -> bool {
    if bytes < SMALL && UNCHECKED.fetch_add(bytes, Relaxed) + bytes < SMALL {
        return true;
    }
    // Another thread may be about to take as much.
    let wanted = bytes.saturating_add(bytes.min(1 << 28)).saturating_add(4 * SMALL);
    let is_granted = match address_space_left(Path::new("/")) {
        // An allocator keeps the address space of a trial, which would leave less for the real thing.
        Some(left) if wanted <= left => true,
        _ => can_allocate(wanted),
    };
    let has_room = is_granted && ceiling().is_none_or(|ceiling| wanted <= ceiling);
    if has_room {
        UNCHECKED.store(0, Relaxed);
    }
    has_room
}

/// Refuses to begin a call unless there is room for the requests that are not looked into.
#[cfg(feature = "python")]
pub(crate) fn require_room_to_begin() -> Result<()> {
    if can_allocate(SMALL) {
        return Ok(());
    }
    Err(Error::Memory { what: "the call".into(), bytes: SMALL, advice: "allow more memory" })
}

fn can_allocate(bytes: usize) -> bool {
    std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(bytes).is_ok()
}

/// On Linux, if `ulimit -v` or `ulimit -d` has set a limit: the bytes that are left below it.
fn address_space_left(root: &Path) -> Option<usize> {
    let left = |(limit, usage)| {
        let limit = field(&root.join("proc/self/limits"), limit)?;
        Some(limit.saturating_sub(field(&root.join("proc/self/status"), usage)? * 1024))
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")]
        .into_iter()
        .filter_map(left)
        .min()
}

/// The most bytes to ask for, on a system that would grant more than it has. Windows does not: it
/// sets memory or swap aside for each allocation, or else refuses it.
fn ceiling() -> Option<usize> {
    if cfg!(target_os = "linux") { available(Path::new("/")) } else { installed() }
}

/// All of a Mac's memory. What is free says little there, since macOS compresses pages and adds swap
/// as it needs to.
#[cfg(target_os = "macos")]
fn installed() -> Option<usize> {
    use sysctl::Sysctl;
    sysctl::Ctl::new("hw.memsize").ok()?.value_string().ok()?.parse().ok()
}

#[cfg(not(target_os = "macos"))]
fn installed() -> Option<usize> {
    None
}

/// On Linux, the bytes that are left to the machine and to this process's control groups.
fn available(root: &Path) -> Option<usize> {
    let machine = |name| field(&root.join("proc/meminfo"), name);
    let free = (machine("MemAvailable:")? + machine("SwapFree:")?).saturating_mul(1024);
    let groups = read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    Some(groups.lines().filter_map(|line| left_in_group(root, line)).fold(free, usize::min))
}

/// For a line of `/proc/self/cgroup`: the least that is left to its group, or to any above it. In a
/// container the mount may begin part of the way down, so folders that are absent are passed over.
fn left_in_group(root: &Path, line: &str) -> Option<usize> {
    let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
    let (mount, limit, usage) = match controllers {
        "" => ("sys/fs/cgroup", "memory.max", ["anon ", "shmem "]),
        _ if controllers.split(',').any(|name| name == "memory") => {
            ("sys/fs/cgroup/memory", "memory.limit_in_bytes", ["total_rss ", "total_shmem "])
        }
        _ => return None,
    };
    let left = |group: &Path| {
        let folder = root.join(mount).join(group);
        // Shared memory, as in /dev/shm, counts as cached files do. But unlike them it cannot be dropped.
        let [private, shared] = usage.map(|name| field(&folder.join("memory.stat"), name));
        Some(field(&folder.join(limit), "")?.saturating_sub(private? + shared.unwrap_or(0)))
    };
    Path::new(group.trim_start_matches('/')).ancestors().filter_map(left).min()
}

/// The number that follows `name` at the start of a line.
fn field(file: &Path, name: &str) -> Option<usize> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn this_system_has_room_for_megabytes_and_not_for_terabytes() {
        assert_eq!(ceiling().is_some(), cfg!(any(target_os = "linux", target_os = "macos")));
        assert!(has_room(2 * SMALL));
        // The address space has room for these 32 TB, so only the system's memory can refuse them.
        assert!(!has_room(1 << 45));
    }

    #[test]
    fn the_tightest_group_above_the_process_decides() {
        let root = std::env::temp_dir().join(format!("ncvrs-memory-{}", std::process::id()));
        let write = |file: &str, text: &str| {
            std::fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            std::fs::write(root.join(file), text).unwrap();
        };
        write("proc/meminfo", "MemAvailable: 90 kB\nSwapFree: 10 kB");
        assert_eq!(available(&root), Some(102_400));

        write("proc/self/cgroup", "3:cpu:/other\n0::/job/step/task");
        let usage = "anon_thp 7\nanon 1000\nfile 5000\nshmem_thp 9\nshmem 300";
        for (group, limit) in [("job", "9000"), ("job/step", "max"), ("job/step/task", "50000")] {
            write(&format!("sys/fs/cgroup/{group}/memory.max"), limit);
            write(&format!("sys/fs/cgroup/{group}/memory.stat"), usage);
        }
        assert_eq!(available(&root), Some(7700));

        write("proc/self/cgroup", "4:cpuset,memory:/docker/absent");
        write("sys/fs/cgroup/memory/memory.limit_in_bytes", "700");
        write("sys/fs/cgroup/memory/memory.stat", "shmem 1\ntotal_rss 200\ntotal_shmem 50");
        assert_eq!(available(&root), Some(450));

        write("proc/self/status", "VmSize:\t 30 kB\nVmData:\t 10 kB");
        write("proc/self/limits", "Max data size unlimited\nMax address space unlimited");
        assert_eq!(address_space_left(&root), None);
        write("proc/self/limits", "Max data size unlimited\nMax address space 40960 unlimited");
        assert_eq!(address_space_left(&root), Some(10_240));
        std::fs::remove_dir_all(root).unwrap();
    }
}
