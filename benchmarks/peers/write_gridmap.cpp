// Write the MRPT grid map named by the argument from doubles on standard input: the columns, rows,
// resolution and lower-left corner (x, y), then each cell's probability of being free, row by row.
#include <mrpt/io/CFileGZOutputStream.h>
#include <mrpt/maps/COccupancyGridMap2D.h>
#include <mrpt/serialization/CArchive.h>

#include <cstdio>
#include <vector>

int main(int argc, char** argv) {
  double header[5];
  if (argc != 2 || std::fread(header, sizeof(double), 5, stdin) != 5) return 2;
  const size_t columns = header[0], rows = header[1];
  const double cell = header[2], left = header[3], bottom = header[4];
  std::vector<double> free(columns * rows);
  if (std::fread(free.data(), sizeof(double), free.size(), stdin) != free.size()) return 2;

  mrpt::maps::COccupancyGridMap2D grid(
      left, left + columns * cell, bottom, bottom + rows * cell, cell);
  for (size_t row = 0; row < rows; row++)
    for (size_t column = 0; column < columns; column++)
      grid.setPos(
          left + (column + 0.5) * cell, bottom + (row + 0.5) * cell, free[row * columns + column]);
  // The file carries its own likelihood options, so they must match the configuration's.
  grid.likelihoodOptions.likelihoodMethod = grid.lmLikelihoodField_Thrun;
  grid.likelihoodOptions.LF_decimation = 1;
  grid.likelihoodOptions.LF_stdHit = 0.1;
  grid.likelihoodOptions.enableLikelihoodCache = true;
  mrpt::io::CFileGZOutputStream file(argv[1]);
  mrpt::serialization::archiveFrom(file) << grid;
}
