//! Many search trees in one arena, in which each item can summarise the items below it.
//!
//! The trees are treaps: a node's priority is random, and above those of its children, so the depth is logarithmic
//! whatever the order of changes. A change only marks its path as stale, so that a load summarises each node once.

use std::cmp::Ordering;

use crate::tuned::state::table::hash;

/// A node, or the tree below it. The default is the empty tree.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Tree(u32);

impl Tree {
    pub fn is_empty(self) -> bool {
        self == Tree::default()
    }

    fn slot(self) -> usize {
        self.0 as usize - 1
    }
}

struct Node<T> {
    item: T,
    /// The lesser items, and the greater ones.
    children: [Tree; 2],
    priority: u32,
    is_stale: bool,
}

pub struct Forest<T> {
    nodes: Vec<Node<T>>,
    free: Vec<Tree>,
    made: u32,
}

impl<T> Default for Forest<T> {
    fn default() -> Forest<T> {
        Forest { nodes: Vec::new(), free: Vec::new(), made: 0 }
    }
}

impl<T> Forest<T> {
    /// The item at the root of a tree, with the trees of the lesser and the greater items.
    pub fn root(&self, tree: Tree) -> Option<(&T, [Tree; 2])> {
        (!tree.is_empty()).then(|| &self.nodes[tree.slot()]).map(|node| (&node.item, node.children))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.nodes[..])
    }

    pub fn for_each(&self, tree: Tree, visit: &mut impl FnMut(&T)) {
        if let Some((item, children)) = self.root(tree) {
            visit(item);
            children.into_iter().for_each(|child| self.for_each(child, visit));
        }
    }

    /// Passes to `change` the item of `tree` that equals `sought` by `order`, after adding `sought` if there is none.
    /// The item stays only if `change` returns true. Returns the new root.
    pub fn update(
        &mut self,
        tree: Tree,
        mut sought: T,
        order: &impl Fn(&T, &T) -> Ordering,
        change: impl FnOnce(&mut T) -> bool,
    ) -> Tree {
        if tree.is_empty() {
            return if change(&mut sought) { self.plant(sought) } else { tree };
        }
        let node = &mut self.nodes[tree.slot()];
        node.is_stale = true;
        let side = match order(&sought, &node.item) {
            Ordering::Less => 0,
            Ordering::Greater => 1,
            Ordering::Equal if change(&mut node.item) => return tree,
            Ordering::Equal => {
                let children = node.children;
                self.free.push(tree);
                return self.merge(children);
            }
        };
        let child = node.children[side];
        let child = self.update(child, sought, order, change);
        if child.is_empty() || self.nodes[child.slot()].priority <= self.nodes[tree.slot()].priority {
            self.nodes[tree.slot()].children[side] = child;
            return tree;
        }
        let inner = std::mem::replace(&mut self.nodes[child.slot()].children[1 - side], tree);
        self.nodes[tree.slot()].children[side] = inner;
        child
    }

    fn plant(&mut self, item: T) -> Tree {
        self.made = self.made.wrapping_add(1);
        let priority = hash(&[hash(&[self.made]) as u32]) as u32;
        let node = Node { item, children: [Tree::default(); 2], priority, is_stale: true };
        let Some(tree) = self.free.pop() else {
            self.nodes.push(node);
            return Tree(self.nodes.len() as u32);
        };
        self.nodes[tree.slot()] = node;
        tree
    }

    /// One tree of two, where all items of the first are less than those of the second.
    fn merge(&mut self, mut trees: [Tree; 2]) -> Tree {
        if let Some(empty) = trees.iter().position(|tree| tree.is_empty()) {
            return trees[1 - empty];
        }
        let side = usize::from(self.nodes[trees[0].slot()].priority < self.nodes[trees[1].slot()].priority);
        let top = trees[side];
        trees[side] = self.nodes[top.slot()].children[1 - side];
        let merged = self.merge(trees);
        let node = &mut self.nodes[top.slot()];
        (node.children[1 - side], node.is_stale) = (merged, true);
        top
    }

    /// For each node whose subtree has changed, from the bottom up: computes a summary from its item and the items of
    /// its children, and stores that in the item.
    pub fn refresh<S>(
        &mut self,
        tree: Tree,
        summarise: &impl Fn(&T, [Option<&T>; 2]) -> S,
        store: &impl Fn(&mut T, S),
    ) {
        if tree.is_empty() || !std::mem::take(&mut self.nodes[tree.slot()].is_stale) {
            return;
        }
        let children = self.nodes[tree.slot()].children;
        children.into_iter().for_each(|child| self.refresh(child, summarise, store));
        let summary = summarise(&self.nodes[tree.slot()].item, children.map(|child| Some(self.root(child)?.0)));
        store(&mut self.nodes[tree.slot()].item, summary);
    }
}
