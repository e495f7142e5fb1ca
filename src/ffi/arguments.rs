//! Checks C arguments and turns them into Rust values. Each error names its argument.

use crate::error::{Error, Result, fail, try_with_capacity};
use crate::kernels::{Columns, ColumnsMut};
use std::ffi::{CStr, c_char, c_void};
use std::path::Path;
use std::ptr::NonNull;

pub fn size(value: i64, name: &str) -> Result<usize> {
    usize::try_from(value)
        .map_err(|_| Error::InvalidArgument(format!("{name} = {value} is not a valid size")))
}

/// Checks a pointer to `count` values. It may be NULL only if the count is zero. A count of `None`
/// has overflowed.
fn pointer<T>(address: *const T, count: Option<usize>, name: &str) -> Result<*mut T> {
    let bytes = count.and_then(|count| count.checked_mul(size_of::<T>()));
    match bytes.filter(|&bytes| {
        isize::try_from(bytes).is_ok() && address.addr().checked_add(bytes).is_some()
    }) {
        None => fail!(InvalidArgument, "the size of {name} overflows"),
        Some(0) => Ok(NonNull::dangling().as_ptr()),
        Some(_) if address.is_null() => fail!(InvalidArgument, "{name} is NULL"),
        Some(_) if !address.is_aligned() => {
            fail!(InvalidArgument, "{name} is not aligned for its type")
        }
        Some(_) => Ok(address.cast_mut()),
    }
}

/// # Safety
/// `address` must be NULL or readable for `count` values.
pub unsafe fn slice<'a, T>(address: *const T, count: usize, name: &str) -> Result<&'a [T]> {
    // SAFETY: the pointer is checked, and the caller vouches for the memory.
    Ok(unsafe { std::slice::from_raw_parts(pointer(address, Some(count), name)?, count) })
}

/// A checked output array: its address and its length.
pub struct Out<T>(*mut T, usize);

impl<T: Copy> Out<T> {
    /// # Safety
    /// `address` must be NULL or writable for `count` values.
    pub unsafe fn new(address: *mut T, count: usize, name: &str) -> Result<Self> {
        Ok(Self(pointer(address, Some(count), name)?, count))
    }

    /// Writes as many of the leading `values` as fit.
    pub fn write(self, values: &[T]) {
        // SAFETY: the caller of `new` promised that the memory is writable.
        unsafe { self.0.copy_from(values.as_ptr(), self.1.min(values.len())) }
    }
}

/// Moves a handle to the heap like `Box::into_raw(Box::new(handle))`, but returns an error if the
/// allocation fails.
pub fn try_into_heap<T>(handle: T) -> Result<*mut T> {
    let mut storage = try_with_capacity(1, "a handle")?;
    storage.push(handle);
    Ok(Box::into_raw(storage.into_boxed_slice()).cast())
}

/// Writes an optional output, unless the caller passed NULL.
///
/// # Safety
/// `address` must be NULL or writable.
pub unsafe fn write_if_wanted<T>(address: *mut T, value: T) {
    if !address.is_null() {
        // SAFETY: the caller's promise.
        unsafe { address.write_unaligned(value) }
    }
}

/// # Safety
/// `address` must be NULL or a C string.
unsafe fn bytes<'a>(address: *const c_char, name: &str) -> Result<&'a [u8]> {
    // SAFETY: the pointer is checked, and the caller vouches for the terminator.
    Ok(unsafe { CStr::from_ptr(pointer(address, Some(1), name)?) }.to_bytes())
}

/// # Safety
/// `address` must be NULL or a C string.
pub unsafe fn text<'a>(address: *const c_char, name: &str) -> Result<&'a str> {
    // SAFETY: the caller's promise.
    let bytes = unsafe { bytes(address, name) }?;
    str::from_utf8(bytes).map_err(|_| Error::InvalidArgument(format!("{name} is not UTF-8")))
}

/// # Safety
/// `address` must be NULL or a C string.
pub unsafe fn file_path<'a>(address: *const c_char) -> Result<&'a Path> {
    // SAFETY: the caller's promise.
    #[cfg(unix)]
    return Ok(Path::new(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(unsafe {
        bytes(address, "path")
    }?)));
    // SAFETY: the caller's promise.
    #[cfg(not(unix))]
    return Ok(Path::new(unsafe { text(address, "path") }?));
}

/// A column-major block in the host's memory, with its size checked.
pub struct HostBlock<T> {
    start: *mut T,
    rows: usize,
    columns: usize,
    stride: usize,
}

impl<T> HostBlock<T> {
    /// Checks a block. `names` holds the names of the pointer and of the leading dimension, for
    /// error messages.
    pub fn new(
        address: *const c_void,
        rows: usize,
        columns: usize,
        ld: i64,
        names: [&str; 2],
    ) -> Result<Self> {
        let [name, ld_name] = names;
        let stride = size(ld, ld_name)?;
        if stride < rows {
            fail!(InvalidArgument, "{ld_name} = {ld} is less than n = {rows}");
        }
        let extent = match rows.min(columns) {
            0 => Some(0),
            _ => stride.checked_mul(columns - 1).and_then(|before| before.checked_add(rows)),
        };
        let start = pointer(address.cast(), extent, &format!("{name} (with {ld_name} = {ld})"))?;
        Ok(Self { start, rows, columns, stride: if extent == Some(0) { 0 } else { stride } })
    }

    /// A block whose columns follow one another with no padding.
    pub fn packed(address: *const c_void, rows: usize, columns: usize, name: &str) -> Result<Self> {
        Ok(Self {
            start: pointer(address.cast(), rows.checked_mul(columns), name)?,
            rows,
            columns,
            stride: rows,
        })
    }

    /// Returns an error if this block, the output called `name`, overlaps one of the named inputs.
    pub fn check_no_overlap(&self, name: &str, inputs: &[(&Self, &str)]) -> Result<()> {
        match inputs.iter().find(|(input, _)| input.overlaps(self)) {
            Some((_, input)) => {
                fail!(InvalidArgument, "{input} and {name} overlap; give {name} memory of its own")
            }
            None => Ok(()),
        }
    }

    fn column_start(&self, index: usize) -> usize {
        self.start.addr() + index * self.stride * size_of::<T>()
    }

    /// Whether the blocks share a byte. A block that lies in the padding of the other does not
    /// overlap it.
    fn overlaps(&self, other: &Self) -> bool {
        let (mut own, mut theirs) = (0, 0);
        while own < self.columns && theirs < other.columns && self.rows.min(other.rows) > 0 {
            let (a, b) = (self.column_start(own), other.column_start(theirs));
            if a.abs_diff(b) < if a < b { self.rows } else { other.rows } * size_of::<T>() {
                return true;
            }
            if a < b { own += 1 } else { theirs += 1 }
        }
        false
    }

    /// # Safety
    /// The block must be readable.
    pub unsafe fn read<'a>(&self) -> Columns<'a, T> {
        // SAFETY: `new` checked the pointer and the extent, and the caller vouches for the memory.
        unsafe { Columns::from_raw(self.start, [self.rows, self.columns], self.stride) }
    }

    /// The block may be uninitialised. The view holds only a pointer, and `set_zero` must come before any
    /// kernel makes a slice of it.
    ///
    /// # Safety
    /// The block must be writable, and must not overlap any other block that is in use.
    pub unsafe fn write<'a>(&self) -> ColumnsMut<'a, T> {
        // SAFETY: as for `read`.
        unsafe { ColumnsMut::from_raw(self.start, [self.rows, self.columns], self.stride) }
    }
}
