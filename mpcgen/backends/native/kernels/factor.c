/* ---- The factor of the working set -----------------------------------------------------------------------------------
 * For the working set W, the solver needs the inverse of S = G[W, W] + diag(give[W]). With S = L D L', it keeps
 * K = inverse(L) in `factor` and inverse(D) in `pivot`, so that inverse(S) = K' diag(pivot) K. Substitution with L is a
 * chain of dependent steps; products with K vectorise, and neither update takes a square root.
 *
 * Past `count`, every row, column, pivot, side and multiplier is zero. Loops rely on that to run over whole vectors. */

#define TILE 4 /* rows of K that are handled together */
#if MPC_QP_ROOT
#define SHARED OUTLINE /* it has many callers there, and flash may be short */
#else
#define SHARED INLINE
#endif

/* to = inverse(S) from, where `from` is zero from `count` to the end of its last vector. Returns from' to. */
SHARED mpc_real factor_apply(const mpc_qp *qp, const mpc_real *from, mpc_real *to)
{
    const int count = qp->count;
    mpc_real half[MPC_QP_WIDTH], energy = 0;
    for (int first = 0; first < count; first += TILE) {
        vec sums[TILE];
        mpc_real tile_energy = 0;
        UNROLLED for (int i = 0; i < TILE; i++) sums[i] = vec_load(qp->factor[first + i]) * vec_load(from);
        for (int at = LANES; at < first + TILE && at < count; at += LANES)
            UNROLLED for (int i = 0; i < TILE; i++) sums[i] += vec_load(qp->factor[first + i] + at) * vec_load(from + at);
        UNROLLED for (int i = 0; i < TILE; i++) {
            const mpc_real sum = vec_sum(sums[i]);
            half[first + i] = sum * qp->pivot[first + i];
            tile_energy += half[first + i] * sum;
        }
        energy += tile_energy;
    }
    for (int at = 0; at < count; at += LANES) {
        vec sums[TILE];
        UNROLLED for (int i = 0; i < TILE; i++) sums[i] = vec_all(0);
        for (int first = at / TILE * TILE; first < count; first += TILE)
            UNROLLED for (int i = 0; i < TILE; i++) sums[i] += half[first + i] * vec_load(qp->factor[first + i] + at);
        vec_store(to + at, (sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
    return energy;
}

/* Append a row. With g its column of G over W, `direction` is inverse(S) g, and `curvature` is diagonal - g' direction. */
INLINE void factor_append(mpc_qp *qp, int row, mpc_real side, mpc_real diagonal, const mpc_real *direction,
                          mpc_real curvature)
{
    const int last = qp->count++;
    for (int at = 0; at < last; at += LANES) vec_store(qp->factor[last] + at, -vec_load(direction + at));
    qp->factor[last][last] = 1;
    qp->pivot[last] = 1 / curvature;
    qp->row[last] = row;
    qp->side[last] = side;
    qp->diagonal[last] = diagonal;
    qp->margin[row] = NO_LIMIT;
}

/* One vector of an array from which entry `gone` has been taken out; `index` numbers the vector's lanes. The last lane
 * of a row would be filled from the next row, and is cleared instead. */
INLINE vec without(const mpc_real *from, vec index, vec gone)
{
    const vec later = vec_if_less(index, vec_all(MPC_QP_WIDTH - 1), vec_load(from + 1), vec_all(0));
    return vec_if_less(index, gone, vec_load(from), later);
}

/* Remove entry `gone` by rotations without square roots (Gentleman's), which gather its column of inverse(S). That
 * column also moves the other multipliers to where they hold their rows without it. */
OUTLINE void factor_remove(mpc_qp *qp, const mpc_real *tolerance, int gone)
{
    const int last = --qp->count;
    const mpc_real first_pivot = qp->pivot[gone];
    mpc_real take[MPC_QP_WIDTH], gather[MPC_QP_WIDTH], total = first_pivot, inverse_total = 1 / total;
    qp->margin[qp->row[gone]] = tolerance[qp->row[gone]];
    for (int i = gone; i < last; i++) {
        const mpc_real entry = qp->factor[i + 1][gone], pivot = qp->pivot[i + 1], before = total;
        take[i] = entry * inverse_total;
        gather[i] = entry * pivot;
        total += entry * gather[i];
        inverse_total = 1 / total;
        qp->pivot[i] = pivot * (before * inverse_total);
        qp->row[i] = qp->row[i + 1];
        qp->side[i] = qp->side[i + 1];
        qp->diagonal[i] = qp->diagonal[i + 1];
    }
    const mpc_real release = qp->multiplier[gone] * inverse_total;
    const vec place = vec_all((mpc_real)gone);
    vec index = vec_count();
    for (int at = 0; at <= last; at += LANES, index += (mpc_real)LANES) {
        vec column = first_pivot * without(qp->factor[gone] + at, index, place);
        for (int i = at > gone ? at : gone; i < last; i++) {
            const vec old = without(qp->factor[i + 1] + at, index, place);
            vec_store(qp->factor[i] + at, old - take[i] * column);
            column += gather[i] * old;
        }
        vec_store(qp->factor[last] + at, vec_all(0));
        vec_store(qp->multiplier + at, without(qp->multiplier + at, index, place) - release * column);
    }
    qp->pivot[last] = qp->side[last] = 0;
}

/* Empty the working set. */
OUTLINE void qp_forget(mpc_qp *qp)
{
    const int used = MPC_PADDED(qp->count + 1);
    for (int i = 0; i < used; i++) fill(qp->factor[i], 0, MPC_PADDED(i + 1));
    fill(qp->pivot, 0, used);
    fill(qp->side, 0, used);
    fill(qp->multiplier, 0, used);
    qp->count = qp->margins_set = 0;
}
