// Ceres on a problem of Bundle Adjustment in the Large, with automatic derivatives.
// usage: ceres_peer FILE COST. It prints the least time, over its Schur solvers, to reach that cost.

#include <ceres/ceres.h>
#include <ceres/rotation.h>

#include <chrono>
#include <fstream>
#include <iostream>
#include <limits>
#include <vector>

struct Sighting {
  int camera, point;
  double u, v;

  template <typename T>
  bool operator()(const T* lens, const T* place, T* error) const {
    T q[3];
    ceres::AngleAxisRotatePoint(lens, place, q);
    const T depth = -(q[2] + lens[5]), x = (q[0] + lens[3]) / depth, y = (q[1] + lens[4]) / depth;
    const T square = x * x + y * y, gain = lens[6] * (1.0 + square * (lens[7] + square * lens[8]));
    error[0] = gain * x - u;
    error[1] = gain * y - v;
    return true;
  }
};

struct StopAt : ceres::IterationCallback {
  double cost;
  explicit StopAt(double cost) : cost(cost) {}
  ceres::CallbackReturnType operator()(const ceres::IterationSummary& step) override {
    return step.cost <= cost ? ceres::SOLVER_TERMINATE_SUCCESSFULLY : ceres::SOLVER_CONTINUE;
  }
};

int main(int, char** arguments) {
  std::ifstream file(arguments[1]);
  int cameras, points, count;
  file >> cameras >> points >> count;
  std::vector<Sighting> sightings(count);
  for (auto& s : sightings) file >> s.camera >> s.point >> s.u >> s.v;
  std::vector<double> start(9 * cameras + 3 * points);
  for (auto& number : start) file >> number;

  StopAt stop(std::stod(arguments[2]));
  double best = std::numeric_limits<double>::infinity();
  for (auto solver : {ceres::DENSE_SCHUR, ceres::SPARSE_SCHUR, ceres::ITERATIVE_SCHUR}) {
    for (int repeat = 0; repeat < 3; ++repeat) {
      auto x = start;
      const auto began = std::chrono::steady_clock::now();
      ceres::Problem problem;
      for (const auto& s : sightings) {
        problem.AddResidualBlock(new ceres::AutoDiffCostFunction<Sighting, 2, 9, 3>(new Sighting(s)),
                                 nullptr, &x[9 * s.camera], &x[9 * cameras + 3 * s.point]);
      }
      ceres::Solver::Options options;
      options.linear_solver_type = solver;
      options.preconditioner_type = ceres::SCHUR_JACOBI;
      options.logging_type = ceres::SILENT;
      options.callbacks = {&stop};
      ceres::Solver::Summary summary;
      ceres::Solve(options, &problem, &summary);
      const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - began;
      if (summary.termination_type == ceres::USER_SUCCESS) best = std::min(best, taken.count());
    }
  }
  std::cout << best << "\n";
}
