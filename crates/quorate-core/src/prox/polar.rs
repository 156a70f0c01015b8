//! X(XᵀX)^(−1/2) for an X that is nearly orthonormal, as iterates are. Newton-Schulz steps on the
//! small matrix XᵀX (Higham 2008, chapter 6) cost far less than a singular value decomposition.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

pub(super) struct Polar {
    copy: Vec<f64>,
    /// With G = XᵀX, they tend to G^(1/2) and G^(−1/2).
    root: Mat<f64>,
    inverse_root: Mat<f64>,
    step: Mat<f64>,
    spare: Mat<f64>,
}

impl Polar {
    pub(super) fn new(rows: usize, columns: usize) -> Self {
        let [root, inverse_root, step, spare] = [(); 4].map(|()| Mat::zeros(columns, columns));
        Self {
            copy: vec![0.0; rows * columns],
            root,
            inverse_root,
            step,
            spare,
        }
    }

    /// Leaves `point` alone and gives false if it is too far from orthonormal.
    pub(super) fn project(&mut self, point: &mut [f64]) -> bool {
        let Self {
            copy,
            root,
            inverse_root,
            step,
            spare,
        } = self;
        let (rows, columns) = (point.len() / root.ncols(), root.ncols());
        copy.copy_from_slice(point);
        let x = MatRef::from_column_major_slice(copy, rows, columns);
        matmul(&mut *root, Accum::Replace, x.transpose(), x, 1.0, Par::Seq);
        step.copy_from(&*root);
        for count in 0.. {
            // step = (3I − step)/2, and `error` is ‖step − I‖² before that.
            let mut error = 0.0;
            for j in 0..columns {
                let column = step.col_as_slice_mut(j);
                column[j] -= 1.0;
                error += column.iter().map(|x| x * x).sum::<f64>();
                column.iter_mut().for_each(|x| *x /= -2.0);
                column[j] += 1.0;
            }
            if error.is_nan() || error > 0.5 {
                return false;
            }
            if count == 0 {
                inverse_root.copy_from(&*step);
            } else {
                matmul(
                    &mut *spare,
                    Accum::Replace,
                    &*step,
                    &*inverse_root,
                    1.0,
                    Par::Seq,
                );
                std::mem::swap(inverse_root, spare);
            }
            // Each step squares the error.
            if error < 1e-16 {
                break;
            }
            matmul(&mut *spare, Accum::Replace, &*root, &*step, 1.0, Par::Seq);
            std::mem::swap(root, spare);
            matmul(
                &mut *step,
                Accum::Replace,
                &*inverse_root,
                &*root,
                1.0,
                Par::Seq,
            );
        }
        let out = MatMut::from_column_major_slice_mut(point, rows, columns);
        matmul(out, Accum::Replace, x, &*inverse_root, 1.0, Par::Seq);
        true
    }
}
