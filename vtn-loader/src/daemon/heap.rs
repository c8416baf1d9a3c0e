//! Has glibc give back the memory of large transactions.

/// Gives large blocks pages of their own. By default, freeing one raises that threshold up to 32 MiB, and the next
/// ones then leave holes in the heap. A batch of 10,000 routes stays below it, and reuses its memory.
pub fn tune() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only sets thresholds, which may change at any time.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 16 << 20);
    }
}

/// glibc keeps freed memory that lies below anything still in use.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only gives up memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
