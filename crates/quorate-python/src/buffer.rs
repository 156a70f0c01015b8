//! Reads Python's arrays where they lie, without the GIL.

use pyo3::buffer::{ElementType, PyUntypedBuffer};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use quorate::embed::memory::Cells;

type Gather = fn(&Chunk, &[usize], &mut [f64], usize);

/// A one-dimensional array.
struct Chunk {
    buffer: PyUntypedBuffer,
    /// Its first cell's position in the whole vector.
    start: usize,
    gather: Gather,
}

/// One vector, which may be in pieces.
pub(crate) struct Chunks(Vec<Chunk>);

/// A type for which every bit pattern is a number.
trait Number: Copy {
    fn widen(self) -> f64;
}

macro_rules! numbers {
    ($($type:ty)*) => {$(
        impl Number for $type {
            fn widen(self) -> f64 {
                self as f64
            }
        }
    )*};
}
numbers!(f32 f64 i8 i16 i32 i64 u8 u16 u32 u64);

impl Chunk {
    fn new(array: &Bound<'_, PyAny>, start: usize) -> PyResult<Self> {
        use ElementType::{Bool, Float, SignedInteger, UnsignedInteger};
        let buffer = PyUntypedBuffer::get(array)?;
        let refusal = || PyTypeError::new_err("a column must be a flat array of native numbers");
        let is_native = !buffer.format().to_bytes().starts_with(b">");
        if buffer.dimensions() != 1 || buffer.suboffsets().is_some() || !is_native {
            return Err(refusal());
        }
        let gather: Gather = match (
            ElementType::from_format(buffer.format()),
            buffer.item_size(),
        ) {
            (Float { .. }, 8) => Self::gather::<f64>,
            (Float { .. }, 4) => Self::gather::<f32>,
            (SignedInteger { .. }, 8) => Self::gather::<i64>,
            (SignedInteger { .. }, 4) => Self::gather::<i32>,
            (SignedInteger { .. }, 2) => Self::gather::<i16>,
            (SignedInteger { .. }, 1) => Self::gather::<i8>,
            (UnsignedInteger { .. }, 8) => Self::gather::<u64>,
            (UnsignedInteger { .. }, 4) => Self::gather::<u32>,
            (UnsignedInteger { .. }, 2) => Self::gather::<u16>,
            (UnsignedInteger { .. } | Bool, 1) => Self::gather::<u8>,
            _ => return Err(refusal()),
        };
        Ok(Self {
            buffer,
            start,
            gather,
        })
    }

    fn end(&self) -> usize {
        self.start + self.buffer.shape()[0]
    }

    // The safe ways copy the whole array first, which doubles the memory of a fit.
    #[allow(unsafe_code)]
    fn gather<T: Number>(&self, positions: &[usize], out: &mut [f64], step: usize) {
        let first = self.buffer.buf_ptr().cast::<u8>().cast_const();
        let (count, stride) = (self.buffer.shape()[0], self.buffer.strides()[0]);
        for (out, position) in out.iter_mut().step_by(step).zip(positions) {
            let index = position.wrapping_sub(self.start);
            assert!(index < count, "a position is outside its array");
            // SAFETY: an exported buffer stays in place, and has an item of T's size at each index
            // below its shape. No reference to it is made. As with NumPy's own functions, other
            // threads must not write to the array meanwhile.
            let cell = unsafe {
                first
                    .offset(index as isize * stride)
                    .cast::<T>()
                    .read_unaligned()
            };
            *out = cell.widen();
        }
    }
}

impl Chunks {
    pub(crate) fn join(arrays: &[Bound<'_, PyAny>]) -> PyResult<Box<dyn Cells>> {
        let mut chunks = Self(Vec::new());
        for array in arrays {
            chunks.0.push(Chunk::new(array, chunks.count())?);
        }
        Ok(Box::new(chunks))
    }
}

impl Cells for Chunks {
    fn count(&self) -> usize {
        self.0.last().map_or(0, Chunk::end)
    }

    fn gather(&self, positions: &[usize], out: &mut [f64], step: usize) {
        let mut done = 0;
        while let Some(&next) = positions.get(done) {
            let chunk = &self.0[self.0.partition_point(|chunk| chunk.end() <= next)];
            let (rest, end) = (&positions[done..], chunk.end());
            let inside = match rest.last() < Some(&end) {
                true => rest,
                false => &rest[..rest.partition_point(|&position| position < end)],
            };
            (chunk.gather)(chunk, inside, &mut out[done * step..], step);
            done += inside.len();
        }
    }
}
