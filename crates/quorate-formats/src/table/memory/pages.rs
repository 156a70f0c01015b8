//! Fresh memory for a copy of the rows.

/// Below this many numbers, a huge page would be mostly unused.
#[cfg(target_os = "linux")]
const LARGE: usize = 1 << 20;

/// So many zeros. Linux is asked to back them with huge pages, as NumPy does: faults on small ones
/// are a sixth of a tall fit.
pub(super) fn zeros(count: usize) -> Vec<f64> {
    #[allow(unused_mut)]
    let mut numbers = vec![0.0; count];
    #[cfg(target_os = "linux")]
    if count >= LARGE {
        advise_huge_pages(&mut numbers);
    }
    numbers
}

/// The advice covers whole pages at both ends. It would otherwise split the mapping, which could
/// then not grow in place.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn advise_huge_pages(numbers: &mut [f64]) {
    let start = numbers.as_mut_ptr().cast::<u8>();
    let before = start.addr() % rustix::param::page_size();
    let (first, length) = (start.wrapping_sub(before), before + size_of_val(numbers));
    // SAFETY: these pages are mapped, since each holds a part of `numbers`, and this advice changes
    // no byte in them. A kernel without huge pages refuses it, which is as well.
    let _ = unsafe { rustix::mm::madvise(first.cast(), length, rustix::mm::Advice::LinuxHugepage) };
}
