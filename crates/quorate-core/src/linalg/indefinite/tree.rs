//! The order of elimination, and the fronts that it gives. Both follow from the pattern alone.

/// A front joins its parent if that adds at most this many zeros.
const ADDED_ZEROS: usize = 24;

#[derive(Default)]
pub(super) struct Node {
    /// The unknowns that no later front has, unless their pivots are put off.
    pub summed: Vec<usize>,
    /// The others.
    pub rest: Vec<usize>,
    /// Earlier nodes.
    pub children: Vec<usize>,
    /// The entries that are added here.
    pub entries: Vec<usize>,
}

/// An order of the first `free` unknowns with little fill (Amestoy, Davis and Duff 1996).
fn minimum_degree(free: usize, pattern: &[[usize; 2]]) -> Vec<usize> {
    let inner = pattern.iter().filter(|&&[i, j]| i.max(j) < free);
    let mut pairs = Vec::from_iter(
        inner
            .map(|&[i, j]| [i.min(j), i.max(j)])
            .chain((0..free).map(|j| [j, j])),
    );
    pairs.sort_unstable();
    pairs.dedup();
    let starts = Vec::from_iter((0..=free).map(|j| pairs.partition_point(|pair| pair[0] < j)));
    let rows = Vec::from_iter(pairs.iter().map(|pair| pair[1]));
    let ordered = amd::order(free, &starts, &rows, &amd::Control::default());
    ordered.map_or_else(|_| (0..free).collect(), |(order, ..)| order)
}

/// Children come before their parents. The last node has all unknowns from `free` on, in order.
pub(super) fn assembly_tree(size: usize, free: usize, pattern: &[[usize; 2]]) -> Vec<Node> {
    let order = minimum_degree(free, pattern);
    let mut rank = vec![free; size];
    (0..).zip(&order).for_each(|(k, &j)| rank[j] = k);
    let mut nodes = Vec::from_iter((0..=free).map(|_| Node::default()));
    for (entry, &[i, j]) in pattern.iter().enumerate() {
        nodes[rank[i].min(rank[j])].entries.push(entry);
    }

    let mut seen_by = vec![usize::MAX; size];
    for (k, &pivot) in order.iter().enumerate() {
        let mut node = std::mem::take(&mut nodes[k]);
        let own = node.entries.iter().flat_map(|&entry| &pattern[entry]);
        let inherited = node.children.iter().flat_map(|&child| &nodes[child].rest);
        seen_by[pivot] = k;
        let is_new = |&j: &usize| std::mem::replace(&mut seen_by[j], k) != k;
        node.rest = own.chain(inherited).copied().filter(is_new).collect();
        node.summed.push(pivot);
        for index in std::mem::take(&mut node.children) {
            let child = &mut nodes[index];
            let added_rows = node.summed.len() + node.rest.len() - child.rest.len();
            if child.summed.len() * added_rows > ADDED_ZEROS {
                node.children.push(index);
                continue;
            }
            let child = std::mem::take(child);
            node.summed.splice(..0, child.summed);
            node.children.extend(child.children);
            node.entries.extend(child.entries);
        }
        let parent = node.rest.iter().map(|&j| rank[j]).min();
        nodes[parent.unwrap_or(free)].children.push(k);
        nodes[k] = node;
    }
    nodes[free].rest = (free..size).collect();

    let kept = Vec::from_iter((0..=free).filter(|&k| k == free || !nodes[k].summed.is_empty()));
    let renumbered = |&k: &usize| {
        let mut node = std::mem::take(&mut nodes[k]);
        (node.children.iter_mut()).for_each(|child| *child = kept.partition_point(|k| k < child));
        node
    };
    kept.iter().map(renumbered).collect()
}
