//! C = A × B, stored by rows, in three orders of the same multiplications.

use std::hint::black_box;

use anyhow::ensure;

use crate::up_to;

#[derive(clap::Args)]
pub struct Flags {
    /// Rows and columns of each matrix, of 8-byte numbers
    #[arg(long, default_value_t = 256, value_parser = up_to(1 << 15))]
    size: usize,
    /// The way that the innermost loop runs
    #[arg(long, value_enum, default_value_t = Order::Rows)]
    order: Order,
    /// Rows and columns of a tile
    #[arg(long, default_value_t = 32, value_parser = up_to(1 << 15))]
    tile: usize,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Order {
    Rows,
    Columns,
    Tiled,
}

impl Flags {
    pub fn run(self) -> anyhow::Result<String> {
        let n = self.size;
        let matrix = |entry: fn(usize, usize) -> usize| -> Vec<usize> {
            black_box((0..n * n).map(|index| entry(index / n, index % n)).collect())
        };
        let (a, b) = (matrix(|i, k| i + k), matrix(|k, j| k + 2 * j));
        let mut c = vec![0; n * n];
        let mut add = |i: usize, j: usize, k: usize| c[i * n + j] += a[i * n + k] * b[k * n + j];
        match self.order {
            Order::Rows => cube([n; 3], |i, k, j| add(i, j, k)),
            Order::Columns => cube([n; 3], |j, k, i| add(i, j, k)),
            Order::Tiled => cube([n.div_ceil(self.tile); 3], |i, k, j| {
                let [top, depth, left] = [i, k, j].map(|tile| tile * self.tile);
                let sides = [top, depth, left].map(|start| self.tile.min(n - start));
                cube(sides, |i, k, j| add(top + i, left + j, depth + k));
            }),
        }
        let (sum, squares) = (n * (n - 1) / 2, (n - 1) * n * (2 * n - 1) / 6);
        for (index, &found) in c.iter().enumerate() {
            let (i, j) = (index / n, index % n);
            let expected = 2 * i * j * n + (i + 2 * j) * sum + squares;
            ensure!(found == expected, "WRONG: C[{i}][{j}] is {found}, not {expected}");
        }
        Ok(format!("multiplied two {n} × {n} matrices"))
    }
}

/// Three nested loops.
fn cube(sides: [usize; 3], mut visit: impl FnMut(usize, usize, usize)) {
    for outer in 0..sides[0] {
        for middle in 0..sides[1] {
            for inner in 0..sides[2] {
                visit(outer, middle, inner);
            }
        }
    }
}
