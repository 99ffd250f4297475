// The pointwise operations: one thread for each node.

__device__ inline void clear_multiplier(double *multiplier, Node n, int layers, int member_size) {
    if (n.member % layers == 0) multiplier[n.index - (n.member - n.member / layers) * member_size] = 0;
}

__global__ void start(double *__restrict__ state, double *__restrict__ multiplier, IN initial, IN initial_top, SHAPE,
                      int layers, int splits) {
    const Node n = node_of_thread(rates, variances, spots);
    if (n.member >= members) return;
    state[n.index] = (n.j == variances - 1 ? initial_top : initial)[n.member * spots + n.i];
    if (splits) clear_multiplier(multiplier, n, layers, rates * variances * spots);
}

// Writes to `out`, since a node reads others on its line. The launcher then swaps the two arrays.
__global__ void remap(IN state, double *__restrict__ out, double *__restrict__ multiplier,
                      const int *__restrict__ firsts, IN weights, IN offsets, SHAPE, int layers, int splits,
                      int events, int event) {
    const Node n = node_of_thread(rates, variances, spots);
    if (n.member >= members) return;
    const int table = n.member * events + event;
    const double *taps = state + n.index - n.i + firsts[table * spots + n.i];
    double value = offsets[table * spots + n.i];
    for (int tap = 0; tap < TAPS; ++tap) value += weights[(table * TAPS + tap) * spots + n.i] * taps[tap];
    out[n.index] = value;
    if (splits) clear_multiplier(multiplier, n, layers, rates * variances * spots);
}

// FLOOR, SPLIT or PRESPLIT. A thread takes one node of a problem, in all of its layers.
__global__ void hold_above(double *__restrict__ state, double *__restrict__ change, double *__restrict__ correction,
                           double *__restrict__ multiplier, IN dts, IN s_free, IN weights, IN offsets, SHAPE,
                           int layers, int steps, int step, int events, int event, int op) {
    const Node n = node_of_thread(rates, variances, spots);
    const int leader = n.member * layers, member_size = rates * variances * spots;
    if (leader >= members) return;
    const int index = n.index + (leader - n.member) * member_size, table = leader * events + event;
    const double dt = dts[leader * steps + step];
    double gain = offsets[table * spots + n.i] - state[index];
    if (op == PRESPLIT) gain -= change[index];
    const double before = op == FLOOR ? 0 : multiplier[n.index], after = before + gain / dt;
    if (-dt * before > gain) gain = -dt * before;
    if (op == FLOOR)
        gain *= weights[table * TAPS * spots + n.i];
    else
        multiplier[n.index] = after < 0 ? 0 : after;
    for (int layer = 0; layer < layers; ++layer) {
        const double share = s_free[(leader + layer) * spots + n.i] * gain;
        const int node = index + layer * member_size;
        if (op == PRESPLIT)
            state[node] += change[node], change[node] += share, correction[node] = share;
        else
            state[node] += share;
    }
}
