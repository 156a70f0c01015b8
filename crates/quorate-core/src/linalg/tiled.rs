//! A symmetric matrix laid out for products with vectors. It keeps one triangle in square tiles, so
//! that a product reads half the memory, in order, and uses each entry twice.

const SIDE: usize = 4;
type Lanes = [f64; SIDE];

/// It adds in a fixed order, so that the choice of vector instructions changes no bit.
#[derive(Clone, Debug)]
pub(crate) struct Tiled {
    /// The lower tiles, row by row. Those on the diagonal are halved, since they count twice.
    tiles: Vec<[Lanes; SIDE]>,
    x: Vec<Lanes>,
    y: Vec<Lanes>,
}

impl Tiled {
    /// `entry` must be symmetric.
    pub(crate) fn new(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let padded = |i: usize, j: usize| if i.max(j) < size { entry(i, j) } else { 0.0 };
        let tile = |(i, j): (usize, usize)| {
            let share = if i == j { 0.5 } else { 1.0 };
            std::array::from_fn(|r| {
                std::array::from_fn(|c| share * padded(SIDE * i + r, SIDE * j + c))
            })
        };
        let count = size.div_ceil(SIDE);
        let places = (0..count).flat_map(|i| (0..=i).map(move |j| (i, j)));
        Self {
            tiles: places.map(tile).collect(),
            x: vec![[0.0; SIDE]; count],
            y: vec![[0.0; SIDE]; count],
        }
    }

    /// For j ≤ i.
    pub(crate) fn entry(&self, i: usize, j: usize) -> f64 {
        let (row, column) = (i / SIDE, j / SIDE);
        (1.0 + f64::from(row == column))
            * self.tiles[row * (row + 1) / 2 + column][i % SIDE][j % SIDE]
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.tiles
            .as_flattened()
            .as_flattened()
            .iter()
            .all(|a| a.is_finite())
    }

    /// The product with x.
    pub(crate) fn apply(&mut self, x: &[f64]) -> &[f64] {
        self.x.as_flattened_mut()[..x.len()].copy_from_slice(x);
        self.y.fill([0.0; SIDE]);
        pulp::Arch::new().dispatch(Product(self));
        &self.y.as_flattened()[..x.len()]
    }
}

struct Product<'a>(&'a mut Tiled);

impl pulp::WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let Tiled { tiles, x, y } = self.0;
        for i in 0..x.len() {
            let sums = panel(&tiles[i * (i + 1) / 2..][..=i], x, x[i], y);
            for (y, [a, b, c, d]) in y[i].iter_mut().zip(sums) {
                *y += (a + c) + (b + d);
            }
        }
    }
}

/// Adds the transposed tiles times `own` to y, and gives the rows' products with x, lane by lane.
#[inline(always)]
fn panel(tiles: &[[Lanes; SIDE]], x: &[Lanes], own: Lanes, y: &mut [Lanes]) -> [Lanes; SIDE] {
    let mut sums = [[0.0; SIDE]; SIDE];
    for ((tile, x), y) in tiles.iter().zip(x).zip(y) {
        let mut total = *y;
        for r in 0..SIDE {
            for c in 0..SIDE {
                sums[r][c] += tile[r][c] * x[c];
                total[c] += tile[r][c] * own[r];
            }
        }
        *y = total;
    }
    // Without this, the compiler mixes the rows' lanes in the loop to save a few shuffles after it.
    std::hint::black_box(sums)
}
